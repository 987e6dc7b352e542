"""Rate laws in a small cell at the default settings: at natural speed, and driven by a scarce, fast enzyme."""

import pytest
from support import agrees

from validation.generators.law_cases import CASES
from validation.studies.natural_laws import NATURAL_LEVELS, error_in_a_cell

FAMILIES = [
    "Michaelis-Menten",
    "the paper's law",
    "non-competitive",
    "substrate inhibition",
    "two substrates, ping-pong",
    "Hill 4, pair",
    "Hill 4, repressing",
    "order 3, Schlögl",
    "sqrt",
]
REGIMES = pytest.mark.parametrize("scarce", [False, True], ids=["natural speed", "scarce enzyme"])


@REGIMES
@pytest.mark.parametrize("name", FAMILIES)
def test_a_law_holds_in_a_cell(name, scarce):
    assert agrees(error_in_a_cell(CASES[name], 1, scarce, 0.01, engine="stepped", workers=1), 0, 0.045)


@pytest.mark.quick_cases(4)
@REGIMES
@pytest.mark.parametrize("level", NATURAL_LEVELS)
def test_an_enzyme_holds_at_each_level_in_the_hybrid_engine(level, scarce):
    case = CASES["Michaelis-Menten, enzyme"]
    assert agrees(error_in_a_cell(case, level, scarce, 0.015, engine="hybrid", workers=1), 0, 0.065)


@REGIMES
def test_the_measure_finds_no_error_in_the_master_equation(scarce):
    for case in CASES.values():
        assert agrees(error_in_a_cell(case, 3, scarce, 0.005, engine="ssa", workers=1), 0, 0.025)
