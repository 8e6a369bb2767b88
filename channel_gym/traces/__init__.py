"""Reading measured traces and fitting the Markov model to them. docs/traces.md is the manual."""

from channel_gym.paths.fit import ChannelFit, fit
from channel_gym.traces.reader import read_csv

__all__ = ["ChannelFit", "fit", "read_csv"]
