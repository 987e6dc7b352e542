"""A run measures the error of its step, and chooses the step by that."""

import errno
import math
import warnings

import numpy as np
import pytest
import xarray as xr
from continuum import solve
from harness import Estimate, cube, rate_over_law
from support import agrees

import brownzyme as bz
from brownzyme._results import journal
from brownzyme._runs import fits

# The catalyst and its substrate are made in a corner, where they are 500 times as dense as on average.
CORNER = cube(
    4,
    {"E": {"count": 40, "in": "corner", "diffusion": 0}, "S": 0, "P": {"diffusion": 0}},
    [{"equation": "-> S", "k": 400, "in": "corner"}, ("E + S -> E + P", 0.02), ("S ->", 2.0)],
    2,
    "reflecting",
    regions={"corner": {"box": [[0, 0, 0], [0.5, 0.5, 0.5]]}},
)


def switched(on):
    """A rare switch turns on a source. The ODE sees only its mean."""
    reactions = [("Off -> On", 0.0005), ("On -> On + B", 200.0), ("B ->", 1.0), ("A + B -> B + P", 0.02), ("-> A", 100)]
    return cube(1, {"Off": 1 - on, "On": on, "A": 10, "B": 0, "P": {"diffusion": 0}}, reactions, 10)


def test_a_replicate_that_leaves_the_ode_shortens_its_own_step():
    result = bz.simulate(switched(0), replicates=2000, seed=1, events=True)
    counts = result.counts.sel(time=slice(7, None))
    early = result.counts.sel(species="On", time=3).values == 1
    assert early.any() and not result.warnings
    # At the forecast's step, A would wait for its first test, and be a fifth too high.
    assert bz.explain(switched(0)).to_dict()["step"] > 8 * bz.explain(switched(1)).to_dict()["step"]
    assert counts.sel(species="A")[early].mean() == pytest.approx(100 / (0.02 * 200), rel=0.15)


def test_the_step_lengthens_once_a_burst_is_over(engine):
    model = cube(1, {"A": 1000, "B": 1000, "C": 0}, [("A + B -> C", 0.05)], 100)
    result, usual = bz.simulate(model, engine=engine, replicates=40, seed=1), bz.explain(model).to_dict()["step"]
    assert result.step > 4 * usual
    assert agrees(Estimate.mean_of(result.counts.sel(species="A", time=1)), 1000 / 51, 2.5)


@pytest.mark.parametrize("samples", [2, 11, 1001])
def test_the_samples_do_not_change_the_accuracy(samples):
    made = bz.simulate(CORNER, samples=samples, replicates=40, seed=1).counts.sel(species="P")[:, -1]
    first = bz.simulate(CORNER, step=2e-5, samples=2, replicates=40, seed=2).counts.sel(species="P")[:, -1]
    ours, theirs = Estimate.mean_of(made), Estimate.mean_of(first)
    assert agrees(Estimate(ours.value / theirs.value, math.hypot(ours.error, theirs.error) / theirs.value), 1, 0.08)


def test_a_given_step_is_kept_and_its_error_is_reported(engine):
    model = cube(1, {"A": 0, "B": 200, "P": 0}, [("A + B -> B + P", 0.02), ("-> A", 400)], 20)
    with pytest.warns(bz.AccuracyWarning, match=r"may be off by (8|9|10)\.\d% \(step\)"):
        result = bz.simulate(model, engine=engine, step=0.05, seed=1)
    assert result.step == 0.05
    assert 1 - rate_over_law(model, engine=engine, step=0.05, replicates=4).value == pytest.approx(0.09, abs=0.03)


def test_an_error_that_only_the_run_can_see_is_reported_for_a_given_step(engine):
    model = cube(
        4,
        {"A": {"diffusion": 0.01}, "B": {"diffusion": 0.01}},
        [*({"equation": f"-> {name}", "k": 500, "in": "spot"} for name in "AB"), ("A + B ->", 0.001)],
        4,
        regions={"spot": {"box": [[0, 0, 0], [0.3, 0.3, 0.3]]}},
    )
    assert not [line for line in bz.explain(model, step=0.04).warnings if "(step)" in line]
    result = bz.simulate(model, engine=engine, step=0.04, seed=1)
    assert result.step == 0.04 and [line for line in result.warnings if "as measured" in line and "(step)" in line]
    assert not [line for line in bz.simulate(model, engine=engine, seed=1).warnings if "(step)" in line]


def test_a_changing_step_gives_one_result_on_any_workers_and_after_any_stop(engine, tmp_path, monkeypatch):
    monkeypatch.setattr(fits, "_EPOCH_SECONDS", 0.0)
    options = {"engine": engine, "replicates": 3, "seed": 1, "time": 0.3, "samples": 4}
    unbroken, real, stops = bz.simulate(CORNER, workers=1, **options), journal.Journal._write, 0
    assert unbroken.step != bz.explain(CORNER, time=0.3, samples=4).to_dict()["first_step"]
    while True:
        left = [7]

        def write(*arguments, left=left):
            left[0] -= 1
            if left[0] < 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            real(*arguments)

        monkeypatch.setattr(journal.Journal, "_write", write)
        try:
            resumed = bz.simulate(CORNER, workers=1, out=tmp_path / "run.nc", resume=True, **options)
            break
        except OSError:
            stops += 1
    assert stops > 3
    for other in (resumed, bz.simulate(CORNER, workers=3, **options)):
        xr.testing.assert_identical(other.counts, unbroken.counts)
        assert (other.step, other.warnings) == (unbroken.step, unbroken.warnings)


def by_hand(model, change, time, engine, replicates):
    ends = []
    with warnings.catch_warnings(action="error", category=bz.AccuracyWarning):
        for seed in range(replicates):
            simulation = bz.Simulation(model, seed=seed, engine=engine)
            simulation.advance(time)
            change(simulation)
            simulation.advance(time)
            ends.append(simulation.counts["P"])
    return Estimate.mean_of(ends)


def test_a_parameter_that_is_raised_during_a_run_gets_its_own_step(engine):
    model = cube(1, {"E": 5, "S": 3000, "P": 0}, [("E + S -> E + P", "k * E * S / (30 + S)")], 1, parameters={"k": 0})
    model = bz.Model(
        **model._source | {"species": {n: s | {"diffusion": 50} for n, s in model._source["species"].items()}}
    )
    made = by_hand(model, lambda simulation: simulation.set_parameters(k=200), 1, engine, 12)
    expected = bz.simulate(model.with_parameters(k=200), engine="ode").counts.sel(species="P")[0, -1].item()
    assert agrees(made, expected, 60)


def test_molecules_that_are_added_to_a_region_react_at_their_own_density(engine):
    def model(count):
        species = {name: {"count": count, "in": "slab"} if count else 0 for name in "AB"} | {"P": 0}
        return cube(4, species, [("A + B -> P", 0.01)], 0.2, "reflecting", regions={"slab": SLAB})

    def add(simulation):
        for name in "AB":
            simulation.add(name, 1500, region="slab")

    expected = solve(model(1500), "x", [0.2]).count("P")[-1]
    assert agrees(by_hand(model(0), add, 0.2, engine, 12), expected, 0.1 * expected)


def test_a_pattern_that_removal_leaves_is_followed(engine):
    def clear_the_rest(simulation):
        simulation.remove("A", simulation.ids("A")[simulation.positions("A")[:, 0] > 0.1])
        simulation.set_parameters(k=50)

    def model(start, k):
        reactions = [{"equation": "A -> P", "k": "k", "in": "slab"}]
        return cube(4, {"A": start, "P": 0}, reactions, 0.5, "reflecting", regions={"slab": SLAB}, parameters={"k": k})

    expected = solve(model({"count": 1000, "in": "slab"}, 50), "x", [0.5]).count("P")[-1]
    assert agrees(by_hand(model(40_000, 0), clear_the_rest, 0.5, engine, 16), expected, 0.06 * expected)


SLAB = {"box": [[0, 0, 0], [0.1, 4, 4]]}
