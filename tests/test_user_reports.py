"""What goes wrong for users of other simulators. The cases on files, seeds and memory are under runs/."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln
from support import LEAST_P, agrees, follows

import brownzyme as bz
from validation.judge import Estimate
from validation.tools.harness import cube, rate_over_law

STOCHASTIC = ["stepped", "hybrid", "ssa"]


@pytest.mark.slow
def test_a_michaelis_menten_rate_does_not_move_with_the_step():
    model = cube(10, {"E": 500, "S": 3000, "P": 0}, [("E + S -> E + P", "0.2 * E * S / (2 + S)")], 20)
    for step in (0.025, 0.05, 0.1):
        assert agrees(rate_over_law(model, step=step, replicates=60), 1, 0.02)


@pytest.mark.parametrize("engine", STOCHASTIC)
def test_a_rate_follows_a_modifier_whose_count_changes(engine):
    model = cube(5, {"C": 1000, "P": 0}, [("-> P", "5 * C / (1 + C)"), ("C ->", 1.0)], 6)
    made = bz.simulate(model, engine=engine, replicates=40, seed=1).counts.values[:, -1, 1]
    assert agrees(Estimate.mean_of(made / (625 * np.log(9 / (1 + 8 * np.exp(-6))))), 1, 0.04)


@pytest.mark.parametrize("engine", STOCHASTIC)
def test_one_molecule_switching_has_the_exact_occupancy(engine):
    model = cube(1, {"Off": 1, "On": 0}, [("Off <-> On", [3.0, 7.0])], 0.1)
    on = bz.simulate(model, engine=engine, samples=2, replicates=50_000, seed=1).counts.values[:, -1, 1]
    assert stats.binomtest(on.sum(), on.size, 0.3 * (1 - np.exp(-1))).pvalue > LEAST_P


@pytest.mark.parametrize("engine", STOCHASTIC)
def test_two_like_molecules_react_at_twice_k_over_v(engine):
    model = cube(2, {"A": {"count": 2, "diffusion": 10}, "B": 0}, [("2 A -> B", 0.5)], 8)
    made = bz.simulate(model, engine=engine, samples=2, replicates=10_000, seed=1).counts.values[:, -1, 1]
    assert stats.binomtest(made.sum(), made.size, 1 - np.exp(-1)).pvalue > LEAST_P


def test_two_reactions_of_one_pair_branch_in_the_ratio_of_their_rates(engine):
    model = cube(10, {"A": 5000, "B": 5000, "P": 0, "Q": 0}, [("A + B -> P", 0.3), ("B + A -> Q", 0.1)], 2)
    p, q = bz.simulate(model, engine=engine, replicates=6, seed=1).counts.values[:, -1, 2:].sum(axis=0)
    assert stats.binomtest(p, p + q, 0.75).pvalue > LEAST_P


@pytest.mark.slow
@pytest.mark.parametrize(("walls", "step"), [("periodic", 1e-3), ("periodic", 0.03), ("reflecting", 0.03)])
def test_binding_has_the_exact_equilibrium_distribution(engine, walls, step):
    model = cube(2, {"A": 6, "B": 4, "C": 0}, [("A + B <-> C", [1.0, 0.5])], 9, walls)
    bound = bz.simulate(model, engine=engine, step=step, samples=2, replicates=2500, seed=1).counts.values[:, -1, 2]
    n = np.arange(5)
    assert follows(bound, np.exp(n * np.log(2 / 8) - gammaln(n + 1) - gammaln(7 - n) - gammaln(5 - n)))


def test_swapping_reactants_or_reactions_changes_nothing(engine):
    species = {"A": 300, "B": {"count": 300, "diffusion": 0}, "P": {"diffusion": 0}}
    first, second = (
        bz.simulate(cube(4, species, [(equation, 0.3)], 1), engine=engine, seed=1, positions=True)
        for equation in ("A + B -> P", "B + A -> P")
    )
    assert np.array_equal(first.positions("P"), second.positions("P"))
    # The product appears at the centre of diffusion, which is the immobile partner.
    assert len(first.positions("P")) > 100
    assert {*map(tuple, first.positions("P"))} <= {*map(tuple, first.positions("B", time=0))}


def test_explain_shows_radii_and_time_scales_and_warns_when_nothing_would_happen():
    found = bz.explain(cube(10, {"A": 10, "B": 10}, [("A + B ->", 1e-3)], 1))
    reaction = found.to_dict()["reactions"][0]
    assert reaction["radii"]["smoluchowski"] == pytest.approx(1e-3 / (8 * np.pi))
    assert reaction["time_scale"] == pytest.approx(1e5, rel=1e-3)
    assert "almost nothing happens" in str(found)
