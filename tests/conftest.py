from collections import Counter
from pathlib import Path

import pytest
from marked_up import MODEL

import brownzyme as bz

ROOT = Path(__file__).parent.parent


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as slow each case of a test beyond the number that its `quick_cases` mark gives."""
    seen = Counter()
    for item in items:
        if mark := item.get_closest_marker("quick_cases"):
            seen[item.function] += 1
            if seen[item.function] > mark.args[0]:
                item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def enzyme():
    return bz.load(ROOT / "examples/enzyme.toml")


@pytest.fixture(scope="session")
def result():
    """Return a result with all that one can hold."""
    return bz.simulate(MODEL, replicates=3, seed=1, sweep={"k": [1, 2]}, positions=True, events=True)


@pytest.fixture(params=["stepped", "hybrid"])
def engine(request):
    return request.param
