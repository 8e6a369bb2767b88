"""Building a model of any kind from a problem's keywords."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from channel_gym._utils import checks
from channel_gym.models.base import Generative
from channel_gym.models.channel_model import ChannelModel
from channel_gym.models.gilbert_elliott import GilbertElliott, KOfN
from channel_gym.models.hidden_markov import HiddenMarkov
from channel_gym.models.hopping import Hopping
from channel_gym.models.replay import markov_model
from channel_gym.models.trace import Trace

# By the keyword `kind`. Without one, it is the first that takes the other keywords.
KINDS: dict[str | None, Any] = {None: ChannelModel} | {
    each.kind: each for each in (GilbertElliott, Hopping, HiddenMarkov, KOfN)
}
_KEYWORDS = {kind: [each.name for each in fields(kind)] for kind in KINDS.values()}
MODEL_KEYWORDS = tuple(dict.fromkeys(name for names in _KEYWORDS.values() for name in names))
# One of each pair makes no sense with the example's value of the other.
_TOGETHER = (("p01", "p11"), ("transition", "success"))


class UnexpectedKeywordError(TypeError, ValueError):
    """Worded as Python's own error, which TorchRL reads to find the keywords that we lack."""


def build_model(model: Any, keywords: Mapping[str, Any]) -> Any:
    """Amend `model` by the keywords, or make one of them alone if it is None."""
    if isinstance(model, Mapping):  # as it comes back from JSON
        model = build_model(None, model)
    if model is not None and not isinstance(model, Generative):
        names = ", ".join(each.__name__ for each in KINDS.values() if each is not KOfN)
        raise TypeError(f"model must be a {names.replace(', ', ' or a ')}, not {model!r}")
    given = dict(keywords)
    kind = _kind(model, given.pop("kind", None), given)
    # A model that counts its own channels may still be told their number, as JSON does.
    count = None if "n_channels" in _KEYWORDS.get(kind, ()) else given.pop("n_channels", None)
    known = [each.name for each in fields(kind)]
    for name in given:
        if name not in known:
            hint = ". It goes with p01 and p11" * (name in ("success", "rates", "n_used"))
            hint += ", or with a kind" * (name == "success")
            raise UnexpectedKeywordError(
                f"got an unexpected keyword argument {name!r}; for a {kind.__name__}, a model's "
                f"keyword must be one of {', '.join(known)}, not {name!r}{hint}"
            )
    if model is None:
        model = kind(**_with_example(kind, given))
    elif given:
        model = kind(**{name: getattr(model, name) for name in known} | given)
    if count is not None and count != model.width:
        raise ValueError(
            f"n_channels must be left out or be the model's {model.width}, not {count!r}"
        )
    return model


def model_for_trace(trace: Trace, model: Any, keywords: dict[str, Any]) -> ChannelModel:
    if not isinstance(trace, Trace):
        raise TypeError(
            "trace must be a Trace: call Trace(array) or channel_gym.traces.read_csv(path), "
            f"not a {type(trace).__name__}"
        )
    if keywords.get("kind") is not None:
        raise ValueError(f"trace does not apply to a {keywords['kind']} model; leave it out")
    fixed = {"model"} if model is not None else set(keywords) - {"switch_cost", "n_channels"}
    fixed &= {"model", *MODEL_KEYWORDS}  # an unknown keyword has an error of its own
    if keywords.get("n_channels", len(trace.names)) != len(trace.names):
        fixed.add("n_channels")
    if fixed:
        raise ValueError(f"a trace defines the channels, so leave out {', '.join(sorted(fixed))}")
    return markov_model(trace)


def _kind(model: Any, name: Any, given: Mapping[str, Any]) -> Any:
    if name is not None:
        checks.one_of("kind", name, list(KINDS)[1:])
        wanted = GilbertElliott if name == KOfN.kind else KINDS[name]
        if model is not None and not isinstance(model, wanted):
            raise ValueError(f"model must be a {wanted.__name__} here, not {model!r}")
    if model is not None:
        return type(model)
    if name is not None:
        return KINDS[name]
    # `success` alone could belong to any of three kinds, so it decides nothing.
    telling = set(given) - {"success", "n_channels", "switch_cost"}
    return max(_KEYWORDS, key=lambda kind: len(telling & set(_KEYWORDS[kind])))


def _with_example(kind: Any, given: dict[str, Any]) -> dict[str, Any]:
    example = getattr(kind, "example", {})
    for pair in _TOGETHER:
        if set(pair) <= example.keys() and len(given.keys() & pair) == 1:
            raise ValueError(f"{pair[0]} and {pair[1]} go together; give both")
    if "n_channels" in example:
        lists: list[Any] = [given.get(name) for name in ("p01", "p11", "order", "rates")]
        lengths = [len(x) for x in lists if isinstance(x, list | tuple) or np.ndim(x) == 1]
        example = example | ({"n_channels": lengths[0]} if lengths else {})
    return dict(example | given)
