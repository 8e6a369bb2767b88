"""The ends of a bracket that any problem can be asked for."""

from channel_gym._utils.progress import note
from channel_gym.baselines import BestFixed
from channel_gym.evaluation.score import STEPS, score_all
from channel_gym.problem import Problem
from channel_gym.solvers import TooLargeError
from channel_gym.solvers.bracket import Bracket
from channel_gym.solvers.relaxation.dispatch import relaxation_bound


def staying(problem: Problem, seed: int) -> Bracket:
    policy = BestFixed(problem)
    score = score_all([policy], problem, seed, STEPS)
    return Bracket.earned("staying on the best channel", score.gain, score.method, policy)


def relaxed(problem: Problem) -> tuple[list[Bracket], str]:
    """The bound by information relaxation, or else why there is none."""
    try:
        return [relaxation_bound(problem)], ""
    except TooLargeError as refusal:
        note(f"The bracket will be wide, as {refusal}.")
        return [], str(refusal)
