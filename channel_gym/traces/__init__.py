"""Reading measured traces and fitting the Markov model to them. docs/traces.md is the manual."""

from channel_gym.traces.fitting import ChannelFit, fit
from channel_gym.traces.table import read_csv

__all__ = ["ChannelFit", "fit", "read_csv"]
