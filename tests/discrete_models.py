"""Models in discrete time for several test files, and a plain simulator of them."""

from functools import reduce
from itertools import product

import numpy as np
from hypothesis import strategies as st

from channel_gym import GilbertElliott, HiddenMarkov, Hopping

UNEQUAL = GilbertElliott(3, (0.1, 0.7, 0.3), (0.9, 0.2, 0.8), success=(0.1, 0.9), switch_cost=0.1)
NOISY_HOPPING = Hopping(4, 0.8, order=(0, 2, 3, 1), success=(0.1, 0.9), switch_cost=0.05)
HIDDEN_ORDER = Hopping(4, 0.9, order="hidden")


def interferers():
    covers = [{0, 1, 5}, {1, 2, 3}, {3, 4, 5}]
    transition = reduce(np.kron, [np.array([[0.9, 0.1], [0.05, 0.95]])] * 3)
    success = [
        [
            0.1 if any(on and i in own for on, own in zip(state, covers, strict=True)) else 0.95
            for i in range(6)
        ]
        for state in product((0, 1), repeat=3)
    ]
    return HiddenMarkov(transition, success, switch_cost=0.2)


def written_out(model):
    """Gilbert–Elliott channels as one chain, without the package's own conversion."""
    n = model.n_channels
    p01, p11 = np.broadcast_to(model.p01, n), np.broadcast_to(model.p11, n)
    states = np.array(list(product((0, 1), repeat=n)))
    good_next = np.where(states, p11, p01)[:, None]
    transition = np.where(states[None], good_next, 1 - good_next).prod(axis=2)
    return HiddenMarkov(transition, np.take(model.success, states), switch_cost=model.switch_cost)


EVERY_KIND = [UNEQUAL, interferers(), NOISY_HOPPING, HIDDEN_ORDER]

_chances = st.sampled_from([0.0, 0.05, 0.2, 0.5, 0.7, 0.9, 1.0])
_costs = st.sampled_from([0.0, 0.05, 0.4])


@st.composite
def gilbert_elliott_models(draw):
    pair = st.tuples(_chances, _chances).filter(lambda each: each != (0, 1))
    p01, p11 = zip(*draw(st.lists(pair, min_size=2, max_size=3)), strict=True)
    success = draw(st.sampled_from([(0, 1), (0, 0.8), (0.2, 0.7), (0.9, 0.3)]))
    return GilbertElliott(len(p01), p01, p11, success=success, switch_cost=draw(_costs))


@st.composite
def hidden_markov_models(draw):
    """A cycle keeps the chain irreducible. With nothing mixed in, it is periodic."""
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    size, n, mixed = draw(st.integers(2, 5)), draw(st.integers(2, 3)), draw(_chances)
    others = 0.7 * np.eye(size) + 0.3 * generator.dirichlet(np.ones(size), size)
    transition = (1 - mixed) * np.roll(np.eye(size), 1, axis=1) + mixed * others
    return HiddenMarkov(transition, generator.random((size, n)).round(1), switch_cost=draw(_costs))
