"""The kinds of channel. Each states its facts, and supplies its sampler and its filter."""
