"""Writing a problem in Cassandra's `.pomdp` format, which other solvers read."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from channel_gym._utils import checks, limits
from channel_gym._utils.store import write_atomically
from channel_gym.models.base import Fact
from channel_gym.models.discrete import Chain
from channel_gym.problem import Problem, ProblemLike
from channel_gym.solvers.solution import TooLargeError

_MOST_STATES = 4_096  # the chain is first built as a dense matrix


def write_pomdp(
    problem: ProblemLike, path: str | os.PathLike[str], discount: float = 0.999
) -> None:
    """Write a discrete-time problem as a POMDP, for SARSOP, pomdp-solve or POMDPs.jl.

    Action a uses channel a, and the observations are `failure` and `success`. The state `s3` is the
    hidden state 3 *of the last slot*, because the format draws an observation after the transition.
    Where switching has a cost, `s3_c1` also says that channel 1 is in use.

    POMDPs.jl's reader ignores the `start:` line, so set the first belief yourself there.

    Args:
        problem: A `GilbertElliott`, `HiddenMarkov` or `Hopping`, or its problem or environment.
        path: The file to write. One that exists is replaced.
        discount: Below 1. A discounted value times (1 − discount) tends to the gain as it nears 1.

    Raises:
        ValueError: The model is not in discrete time, or the discount is not between 0 and 1.
        TooLargeError: It has over 4,096 hidden states, or would take over five million lines.

    Example:
        >>> from pathlib import Path
        >>> from channel_gym import Hopping
        >>> from channel_gym.solvers import write_pomdp
        >>> write_pomdp(Hopping(3), "hopping.pomdp")
        >>> print(Path("hopping.pomdp").read_text().splitlines()[3])
        states: s0 s1 s2
    """
    problem = Problem.of(problem)
    problem.require(Fact.DISCRETE, "write_pomdp", "a GilbertElliott, HiddenMarkov or Hopping model")
    problem.require_one_in_use("write_pomdp")
    problem.require(Fact.UNIT_RATES, "write_pomdp", "a rate of 1 on every channel")
    if checks.number("discount", discount, 0, 1) in (0, 1):
        raise ValueError(f"discount must be above 0 and below 1, not {discount!r}")
    model = problem.model
    if model.n_states > _MOST_STATES:
        raise TooLargeError(
            f"write_pomdp takes up to {_MOST_STATES:,} hidden states, and this has "
            f"{model.n_states_in_words}"
        )
    chain, copies = model.chain(), model.width if model.switch_cost else 1
    entries = model.width * copies * (np.count_nonzero(chain.transition) + 3 * model.n_states)
    if entries > limits.POMDP_ENTRIES:
        raise TooLargeError(
            f"write_pomdp writes up to {limits.POMDP_ENTRIES:,} entries, and this has {entries:,}"
        )
    lines = _lines(chain, model.switch_cost, float(discount))
    write_atomically(Path(path), "".join(f"{line}\n" for line in lines).encode("ascii"))


def _lines(chain: Chain, cost: float, discount: float) -> Iterator[str]:
    size, n = chain.success.shape
    in_use = range(n if cost else 1)

    def name(state: int, channel: int) -> str:
        return f"s{state}_c{channel}" if cost else f"s{state}"

    states = [(state, channel) for state in range(size) for channel in in_use]
    yield "# Written by channel-gym. A state holds the hidden state of the last slot."
    yield f"discount: {_number(discount)}"
    yield "values: reward"
    yield f"states: {' '.join(name(*each) for each in states)}"
    yield f"actions: {' '.join(f'use{action}' for action in range(n))}"
    yield "observations: failure success"
    yield f"start: {' '.join(_number(chain.start[s] * (channel == 0)) for s, channel in states)}"
    ahead = chain.transition @ chain.success
    for action in range(n):
        for state, channel in states:
            where = f"use{action} : {name(state, channel)}"
            for target in np.flatnonzero(chain.transition[state]).tolist():
                chance = _number(chain.transition[state, target])
                yield f"T: {where} : {name(target, action)} {chance}"
            yield f"O: {where} : failure {_number(1 - chain.success[state, action])}"
            yield f"O: {where} : success {_number(chain.success[state, action])}"
            yield f"R: {where} : * : * {_number(ahead[state, action] - cost * (action != channel))}"


def _number(value: float) -> str:
    """In full, and with no exponent, which some parsers refuse."""
    return np.format_float_positional(value, trim="0")
