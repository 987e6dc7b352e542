"""Rates against their laws, the engines against each other, and both against the reference."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import LEAST_P, agrees, follows, same_mean

import brownzyme as bz
from validation.judge import Estimate
from validation.studies import rates
from validation.studies.paper import birth_and_death
from validation.tools.harness import cube, rate_over_law


@pytest.mark.slow
@pytest.mark.parametrize("kind", rates.KINDS)
@pytest.mark.parametrize(("ratio", "engine"), [(0.5, "hybrid"), (10, "stepped"), (100, "stepped")])
def test_each_kind_of_pair_reaction_runs_at_its_law(kind, ratio, engine):
    model = rates.pair_model(kind, ratio)
    assert agrees(
        rate_over_law(model, engine=engine, replicates=4 if ratio < 100 else 40), 1, 0.05 if ratio < 100 else 0.015
    )


def test_the_measure_sees_a_rate_that_is_wrong_by_three_percent():
    model = cube(10, {"A": 80_000, "P": 0}, [("A -> P", 1.0), ("A -> P", 0.03)], 1)
    with pytest.raises(AssertionError, match="is not"):
        agrees(rate_over_law(model, samples=101), 1, 0.03)


@pytest.mark.parametrize("level", [0.1, 1, 20])
def test_the_saturating_law_holds(level):
    assert agrees(rate_over_law(rates.saturating_model(level), replicates=30), 1, 0.02)


def test_a_linear_network_is_exact_at_any_step(engine):
    model = cube(2, {"A": 0, "B": 0}, [("-> A", 1.0), ("A -> B", 2.0), ("B ->", 1.0)], 1)
    ends = bz.simulate(model, engine=engine, samples=2, replicates=20_000, seed=1).counts.values[:, -1]
    for counts, mean in zip(ends.T, (4 * (1 - np.exp(-2)), 8 * (1 - np.exp(-1)) ** 2), strict=True):
        assert follows(counts, stats.poisson.pmf(np.arange(40), mean))


def test_binding_has_the_right_equilibrium_and_relaxation():
    for estimate in rates.binding(0.02, 100):
        assert agrees(estimate, 1, 0.025)


def test_a_diffusion_limited_pair_follows_smoluchowskis_transient():
    for _, measured, expected in rates.transient(12):
        assert agrees(measured, expected, 0.12 * expected)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("boundary", "expected"), [("matched", 1.0), ("published", 1.258)])
def test_kearney_and_flegg_with_a_single_c(boundary, expected):
    model = birth_and_death(0.3, 2, 1, 0.5)
    assert agrees(rate_over_law(model, boundary=boundary, replicates=300), expected, 0.06)


@pytest.mark.slow
def test_products_that_can_react_meet_as_strangers_do(engine):
    """Unless they ignored each other at first, four in five of these would recombine."""
    model = cube(10, {"X": 300, "A": 0, "B": 0, "P": 0}, [("A + B -> P", 0.5), ("X -> A + B", 1.0)], 2)
    assert agrees(rate_over_law(model, engine=engine, step=1e-4, replicates=100), 1, 0.08)


@pytest.mark.slow
def test_both_engines_agree_with_the_reference_engine(engine):
    diffusion, counts = {"A": 1.0, "B": 0.5, "C": 1.0, "P": 1.0, "Q": 0.0}, {"A": 60, "B": 40, "C": 12, "P": 0, "Q": 0}
    pairs, decays = [("A", "B", ["P"], 1.5, ("C", 2.0))], [("P", ["Q"], 5.0)]
    random = np.random.default_rng(1)
    slow = [reference.simulate(2.0, diffusion, counts, pairs, decays, 0.002, 100, random) for _ in range(150)]
    species = {name: {"count": counts[name], "diffusion": diffusion[name]} for name in counts}
    model = cube(2, species, [("A + B + C -> P + C", "1.5 * A * B * C / (2 + C)"), ("P -> Q", 5.0)], 0.2)
    fast = bz.simulate(model, engine=engine, boundary="published", step=0.002, replicates=2000, seed=1).counts[:, -1]
    for name in ("A", "P", "Q"):
        assert same_mean(fast.sel(species=name), [ends[name] for ends in slow]), name


@pytest.mark.slow
@pytest.mark.parametrize("walls", ["periodic", "reflecting", {"x": "absorbing", "y": "reflecting", "z": "periodic"}])
def test_hybrid_and_stepped_agree_in_counts_times_and_separations(walls):
    """One pair, far from dilute, so that a missed encounter would show."""
    # Absorbing walls leave few pairs, so that case runs more replicates for a shorter time.
    time, replicates = (0.06, 100_000) if isinstance(walls, dict) else (0.25, 20_000)
    model = cube(1, {"A": 1, "B": {"count": 1, "diffusion": 0.3}, "C": 0}, [("A + B <-> C", [2.0, 4.0])], time, walls)
    found = []
    for seed, engine in enumerate(["stepped", "hybrid"]):
        options = {"engine": engine, "step": 1e-4, "samples": 2, "seed": seed}
        bound = bz.simulate(model, replicates=replicates, **options).counts.values[:, -1, 2]
        result = bz.simulate(model, replicates=3000, events=True, positions=True, **options)
        # One time from each replicate: a pair that rebinds makes a burst of events, which are not independent.
        times = np.concatenate([result._all("events", run)["time"][-1:] for run in range(3000)])
        free = [run for run, ends in enumerate(result.counts.values[:, -1]) if ends[0] and ends[1]]
        apart = [np.linalg.norm(result.positions("A", replicate=r) - result.positions("B", replicate=r)) for r in free]
        found.append((bound, times, apart))
    assert same_mean(found[0][0], found[1][0])
    for index in (1, 2):
        assert stats.ks_2samp(found[0][index], found[1][index]).pvalue > LEAST_P


def test_hybrid_and_stepped_agree_for_many_molecules_and_modifiers():
    species = {"A": 300, "B": 300, "C": 400, "X": 0, "P": 0}
    model = cube(5, species, [("A + B <-> X", [0.6, 2.0]), ("A + B + C -> P + B + C", "A * B * C / (3 + C)")], 0.3)
    ends = [
        bz.simulate(model, engine=engine, step=1e-4, replicates=100, seed=seed, samples=2).counts.values[:, -1]
        for seed, engine in enumerate(["stepped", "hybrid"])
    ]
    assert all(same_mean(ends[0][:, column], ends[1][:, column]) for column in (0, 3, 4))


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["stepped", "hybrid"]),
    st.sampled_from([{"size": 2}, {"size": 2, "walls": "reflecting"}, {"shape": "capsule", "radius": 1, "length": 5}]),
    st.booleans(),
    st.lists(st.sampled_from([0, 1, 30, 400]), min_size=2, max_size=2),
    st.sampled_from([0, 0.1, 3]),
    st.sampled_from([1e-4, 1e-2]),
)
def test_conservation_laws_hold_and_identities_are_unique(engine, space, membrane, counts, diffusion, step):
    regions = {"inner": {"sphere": {"radius": 0.4, "centre": [0.5, 0.5, 0.5 * ("size" in space)]}}}
    regions["inner"] |= {"membrane": {"S": 1, "P": {"in": 0.5, "out": 2}}} if membrane else {}
    species = {"E": {"diffusion": diffusion, "count": counts[0]}, "S": {"diffusion": 1, "count": counts[1]}}
    species |= {name: {"diffusion": 1} for name in ("X", "P", "D")}
    reactions = [
        {"equation": "E + S <-> X", "k": [0.02, 5]},
        {"equation": "X -> E + P", "k": 8},
        {"equation": "2 P -> D", "k": 0.01},
        {"equation": "D -> 2 S", "rate": "5 * D / (1 + P / 10)"},
    ]
    model = bz.Model(space=space, regions=regions, species=species, reactions=reactions)
    result = bz.simulate(model, engine=engine, time=0.5, step=step, samples=6, seed=1, positions=True)
    assert np.all(result.counts.values[0] @ [[1, 0], [0, 1], [1, 1], [0, 1], [0, 2]] == counts)
    rows = result._all("molecules", 0)
    assert np.unique(rows[["sample", "id"]]).size == rows.size == result.counts.sum()
    assert np.all(model._system.space.shape.distance(np.stack([rows[axis] for axis in "xyz"], axis=1)) <= 0)


def test_storage_grows_without_changing_the_rate(engine):
    model = cube(10, {"A": 1, "B": 5}, [("A -> 2 A", 1.0), ("A + B -> B", 1e-9)], 6)
    ends = bz.simulate(model, engine=engine, replicates=600, samples=2, seed=1, step=0.05).counts.values[:, -1, 0]
    assert agrees(Estimate.mean_of(ends / np.exp(6)), 1, 0.2)
