"""Taking apart and replaying the wrappers of other libraries. The main path needs three doors:

- `inspection.problems_in(env)` finds the problem inside anybody's environment.
- `wrapping.Wrapping(env)` lists its wrappers, and guards ours against those beneath them.
- `unwrap.as_trained(agent, env)` puts them around an agent, which can then play the bare problem.
"""
