"""The interface of a policy, and playing an agent behind the wrappers that it was trained with."""
