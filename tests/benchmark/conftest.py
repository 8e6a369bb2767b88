import pytest

from channel_gym.evaluation import benchmark


@pytest.fixture
def once(least_effort):
    """One run in this process, briefly scored."""
    defaults = {"track": "memory", "tasks": ["paper-2"], "seeds": 1, "workers": 1}
    return lambda train, **options: benchmark(train, **defaults | options)
