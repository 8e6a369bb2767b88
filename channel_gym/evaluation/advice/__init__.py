"""From scores to a rule that an engineer can use. docs/traces.md has the method."""
