"""Opening what an earlier release pickled.

A pickle names each class by its module. These modules held parts of problems, environments,
policies and results, and have since moved.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each module of today, with the old ones whose classes it holds.
_FORMERLY = {
    "_interop.per_path": "policies.unwrapping.per_path",
    "_interop.stages": "policies.unwrapping.known policies.unwrapping.stage",
    "_interop.unwrap": "policies.unwrapping.policy",
    "_interop.wrapping": "wrappers.inspection.guard wrappers.inspection.wrapping",
    "_utils.estimate": "estimate",
    "baselines.demonstrations": "envs.follower",
    "baselines.forecast_rule": "baselines.planning.rule",
    "baselines.lookahead": "baselines.planning.lookahead",
    "baselines.order_learner": "baselines.planning.order",
    "baselines.staying": "baselines.best_fixed baselines.never_switch",
    "benchmark.aggregates": "evaluation.suite.aggregates",
    "benchmark.entry": "evaluation.suite.entry",
    "benchmark.references": "evaluation.suite.references",
    "benchmark.trial": "evaluation.suite.trial benchmark.training_env",
    "envs.base": "envs.spec",
    "envs.policy": "policies.base policies.trust",
    "envs.render": "envs.rendering.recorder envs.rendering.timeline",
    "envs.wrappers.beliefs": "wrappers.beliefs",
    "envs.wrappers.centre": "wrappers.centre",
    "envs.wrappers.ground_truth": "wrappers.ground_truth",
    "envs.wrappers.hold": "wrappers.hold baselines.planning.pace",
    "envs.wrappers.rank": "wrappers.rank",
    "envs.wrappers.raw": "wrappers.raw wrappers.timed",
    "envs.wrappers.view": "wrappers.view wrappers.viewing",
    "models.channel_filter": "filters.base filters.markov filters.unknown",
    "models.channel_model": "model",
    "models.gilbert_elliott": "filters.gilbert_elliott",
    "models.hidden_markov": "filters.hidden_markov",
    "models.holding": "models.sampling",
    "models.hopping": "filters.hopping",
    "models.layout": "observations.layout",
    "models.reading": "paths.reading",
    "models.renewal_filter": "filters.renewal",
    "models.trace": "paths.trace",
    "problem": "_utils.episodes",
    "rollouts.score": "evaluation.score",
    "solvers.ages": "solvers.sorted_rows",
    "solvers.discrete.arms": "solvers.discrete.whittle solvers.one_arm",
    "solvers.discrete.point_based": "solvers.discrete.alpha_vectors",
    "solvers.equivalent": "solvers.discrete.equivalent baselines.planning.rescaled",
    "solvers.values": "solvers.discrete.greedy",
    "traces.advice": "evaluation.advice.advice",
}
_NEW_HOMES = {
    f"channel_gym.{old}": f"channel_gym.{new}"
    for new, olds in _FORMERLY.items()
    for old in olds.split()
}
_RENAMED = {"Rescaled": "Converted"}


class _Forwarder:
    """Python's import hooks. An old name gives an empty package that looks in the new module."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        is_old = any(f"{old}.".startswith(f"{name}.") for old in _NEW_HOMES)
        return ModuleSpec(name, loader, is_package=True) if is_old else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in _NEW_HOMES:
            home = import_module(_NEW_HOMES[module.__name__])
            vars(module)["__getattr__"] = partial(_look_up, home)


def _look_up(home: ModuleType, name: str) -> Any:
    return getattr(home, _RENAMED.get(name, name))


def forward_old_modules() -> None:
    sys.meta_path.append(_Forwarder())
