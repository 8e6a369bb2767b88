"""The benchmark's checks of fairness. They add warnings, and never change a score."""
