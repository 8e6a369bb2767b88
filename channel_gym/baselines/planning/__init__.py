"""The policies among which `Planner` chooses."""
