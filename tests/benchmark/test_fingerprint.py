"""Which functions count as the same `train`. None of those made by `exec` has a source file."""

import hashlib
import inspect
import os
import sys
from functools import partial
from pathlib import Path

import pytest
from support import run_python

from channel_gym.benchmark._fairness.fingerprint import Fingerprint
from channel_gym.envs import unwrap_policy

HEADER = """
import argparse, collections, dataclasses, enum, functools, logging, pathlib, random, re, threading
import numpy as np
from functools import partial
from random import choice
def learn(env=None, seed=None, level=None): return level
"""
# In each, X is a setting.
PROGRAMS = [
    "train = partial(learn, X)",
    "train = partial(learn, level=partial(learn, level={'a': [X], 'b': {'p', 'q', 'r', None}}))",
    "train = (lambda level: lambda env, seed: level)(X)",
    "train = [lambda env, seed: 1, lambda env, seed: 2][X - 1]",
    "def train(env, seed, level=X): pass",
    "def train(env, seed, *, level=X): pass",
    "def train(env, seed): return seed in {'a', 'b', 'c', X}",
    "LEVEL = X\ndef train(env, seed): return [choice([LEVEL]) for _ in 'a']",
    "def helper(): return X, train\ndef train(env, seed): return helper()",
    "class Agent:\n level = X\ndef train(env, seed): return Agent()",
    "class A:\n @property\n def level(self): return X\nclass B(A): pass\ntrain = lambda e, s: B",
    "class A:\n def fit(self, env, seed): pass\na = A(); a.level = X; train = a.fit",
    "class A:\n __slots__ = 'level',\n def __call__(self): pass\ntrain = A(); train.level = X",
    "class A(dict):\n pass\ntrain = partial(learn, A(level=X))",
    "@dataclasses.dataclass\nclass C:\n level: int = 0\ntrain = partial(learn, C(X))",
    "train = partial(learn, collections.namedtuple('C', 'level')(X))",
    "train = partial(learn, enum.Enum('E', 'a b')(X))",
    "a = np.zeros(5_000); a[2_500] = X; train = partial(learn, a)",
    "train = partial(learn, np.random.default_rng(X))",
    "train = partial(learn, [np.sin, np.cos][X - 1], re.compile('a'), pathlib.Path('a'))",
    "train = partial(learn, argparse.Namespace(level=X, lock=threading.Lock(), it=object()))",
    "log = logging.getLogger('a')\n@functools.cache\ndef train(env, seed): return log, X",
    "config = type(re)('config'); config.level = X\ndef train(env, seed): return config.level",
]


def made(program, setting=1, name="__main__"):
    namespace = {"__name__": name} if name else {}
    exec(HEADER + program.replace("X", str(setting)), namespace)
    return namespace


def code(program, setting=1, name="__main__"):
    return Fingerprint(made(program, setting, name)["train"]).code


@pytest.mark.parametrize("program", PROGRAMS)
def test_another_setting_is_another_function(program):
    for name in ("__main__", None):
        same = code(f"\n# A comment, and other line numbers.\n{program}", 1, name)
        assert same == code(program, 1, name) != code(program, 2, name)


@pytest.mark.slow
def test_another_process_finds_the_same_fingerprints():
    script = (
        f"from channel_gym.benchmark._fairness.fingerprint import Fingerprint\n"
        f"HEADER = {HEADER!r}\n"
        f"{inspect.getsource(made)}\n{inspect.getsource(code)}\nprint(*map(code, {PROGRAMS!r}))"
    )
    printed = run_python(script, env=os.environ | {"PYTHONHASHSEED": "12345"})
    assert printed.split() == list(map(code, PROGRAMS))


@pytest.mark.parametrize(
    "change",
    [
        "log.append(seed)",
        "global count; count += 1",
        "global fresh; fresh = seed",
        "state[seed] = state['calls'] = len(state)",
        "train.calls = seed",
        "generator.random()",
        "tick()",
    ],
)
def test_what_training_changes_is_excused_and_what_the_user_changes_is_not(change):
    program = f"""
log, count, state, generator = [], 0, {{'level': X, 'calls': 0}}, np.random.default_rng(0)
def counter(n=0):
    def tick():
        nonlocal n
        n += 1
    return tick
tick = counter()
def train(env, seed):
    {change}
    return state['level']
"""
    namespace = made(program)
    for seed in range(3):
        fingerprint = Fingerprint(namespace["train"])
        assert fingerprint.code == code(program)
        namespace["train"](None, seed)
        fingerprint.excuse_changes()
    namespace["state"]["level"] = 2
    assert Fingerprint(namespace["train"]).code == code(program, 2) != code(program)


def test_a_module_that_train_imports_counts_whether_or_not_it_is_loaded(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    program = "def train(env, seed):\n import users_settings, json"
    Path(tmp_path, "users_settings.py").write_text("LEVEL = 1")
    before = code(program)
    made(program)["train"](None, 0)
    assert code(program) == before
    del sys.modules["users_settings"]
    Path(tmp_path, "users_settings.py").write_text("LEVEL = 2")
    assert code(program) != before


def test_moving_one_of_our_functions_changes_no_fingerprint(monkeypatch):
    program = "from channel_gym.envs import unwrap_policy\ndef train(env, seed): unwrap_policy(env)"
    before = code(program)
    monkeypatch.setattr(unwrap_policy, "__module__", "channel_gym.elsewhere")
    assert code(program) == before


LEVEL = 1


def plain(env, seed, level=0.5):
    return Path(os.sep), level


def with_a_global(env, seed):
    return LEVEL


def with_a_default(env, seed, level=LEVEL):
    return level


def test_a_digest_of_the_text_is_trusted_only_where_the_text_tells_all():
    def matches(train):
        text = inspect.getsource(getattr(train, "func", train))
        return Fingerprint(train).matches(hashlib.sha256(text.encode()).hexdigest()[:16])

    assert matches(plain)
    unclear = [partial(plain, level=2), with_a_global, with_a_default, lambda env, seed: 0]
    assert not any(map(matches, unclear))
