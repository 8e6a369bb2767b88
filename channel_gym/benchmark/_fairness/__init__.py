"""The benchmark's checks of fairness. They add warnings, and never change a score."""

from channel_gym.benchmark._fairness.fingerprint import Fingerprint
from channel_gym.benchmark._fairness.referee import Referee

__all__ = ["Fingerprint", "Referee"]
