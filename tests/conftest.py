from pathlib import Path

import pytest

import brownzyme as bz

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def enzyme():
    return bz.load(ROOT / "examples/enzyme.toml")


@pytest.fixture(params=["stepped", "hybrid"])
def engine(request):
    return request.param
