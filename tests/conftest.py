from pathlib import Path

import pytest
from marked_up import MODEL

import brownzyme as bz

ROOT = Path(__file__).parent.parent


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
