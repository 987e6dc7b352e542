"""Published models as particles. validation/studies/published.py runs all of them, at length."""

import pytest
from support import ROOT

from validation.studies import published

pytest.importorskip("libsbml")
SHARED = ROOT.parent / "shared"
pytestmark = pytest.mark.skipif(not SHARED.exists(), reason="the reference folder shared/ is not beside the checkout")


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize("particles", ["auto", "stepped"])
@pytest.mark.parametrize("case", [1, 20, 30, 31, 37])
def test_cases_of_the_stochastic_suite(case, particles):
    """Among 300 values of Z, one beyond 4 has a probability of 2%."""
    z, y = published.suite_scores(SHARED, case, 1000, particles)
    assert z < 4 and y < 5


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("particles", ["auto", "stepped"])
@pytest.mark.parametrize("number", [10, 12, 16])
def test_oscillators_agree_with_gillespie_in_mean_and_spread(number, particles):
    beyond, _, ratio = published.compare_with_gillespie(published.biomodel(SHARED, number, 300, 0.1), 60, particles)
    assert beyond < 4 and ratio == pytest.approx(1, abs=4 / (2 * 59) ** 0.5)
