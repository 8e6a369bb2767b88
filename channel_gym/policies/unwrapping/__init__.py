"""Playing an agent on the bare problem, behind the wrappers that it was trained with."""
