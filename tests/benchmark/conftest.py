import pytest

from channel_gym.benchmark import protocol
from channel_gym.evaluation import benchmark


@pytest.fixture
def once(monkeypatch):
    """One run in this process, briefly scored."""
    monkeypatch.setattr(protocol, "SCORING_STEPS", 100_000)
    defaults = {"track": "memory", "tasks": ["paper-2"], "seeds": 1, "workers": 1}
    return lambda train, **options: benchmark(train, **defaults | options)
