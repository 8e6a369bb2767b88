"""The benchmark: its reference values, running an entrant, and reading the results."""
