"""What the filters of models in discrete time share.

They run inside the environment, so their beliefs are in the observation and `exact_beliefs` has
nothing to add. Each is a named tuple with the methods of `GilbertElliottFilter`. `beliefs` always
refers to the coming slot, and `scratch` is a spare array of the same size. `n` is the number of
channels: a large batch passes it as a constant, and loops over it are then unrolled.
"""

from channel_gym._utils.jit import inlined

NEGLIGIBLE = 1e-200  # smaller beliefs are dropped, since arithmetic near underflow is very slow


@inlined
def likelihood(chance: float, success: bool) -> float:
    """Of the outcome. Written without a branch, which would be mispredicted half the time."""
    return abs(1.0 - success - chance)
