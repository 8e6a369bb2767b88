"""The benchmark: its reference values, running an algorithm, and reading the results."""
