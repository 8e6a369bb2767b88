"""The Whittle indices from their definition, as a check on the closed forms.

One channel earns a subsidy while idle, and each change between idle and in use costs c/2. A state's
index is the subsidy at which both actions are equally good there. A light discount stands in for
the average reward, since a policy that never changes has two closed classes.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from channel_gym.model import ChannelModel

_DISCOUNT = 1 - 1e-7


def one_arm_indices(model: ChannelModel) -> NDArray[np.float64]:
    """Return `indices[is_good, is_in_use]`, per uniformised step, to about 1e-6."""
    _, gamma, cost = model.paper_parameters()
    states = np.arange(4)
    good, in_use = np.divmod(states, 2)
    action = np.array([[0], [1]])
    # After a uniformised step the channel is good with chance γ, whatever it was.
    next_states = np.array([[1 - gamma, 0, gamma, 0], [0, 1 - gamma, 0, gamma]])
    policies = np.array(list(product((0, 1), repeat=4)))
    systems = np.eye(4) - _DISCOUNT * next_states[policies]

    def advantage_of_use(subsidy: float, state: int) -> float:
        rewards = np.where(action, gamma * good, subsidy) - cost / 2 * (action != in_use)
        values = np.linalg.solve(systems, rewards[policies, states][..., None])[..., 0].max(axis=0)
        idle, used = rewards[:, state] + _DISCOUNT * next_states @ values
        return float(used - idle)

    reach = 1 + cost
    indices = [brentq(advantage_of_use, -reach, reach, args=(state,)) for state in states]
    return np.reshape(indices, (2, 2))
