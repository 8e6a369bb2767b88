"""Reading measured traces and fitting the Markov model to them."""

from channel_gym._utils.exports import on_first_use

__getattr__, __dir__, __all__ = on_first_use(__name__)
