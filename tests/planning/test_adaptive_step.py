"""A run measures the error of its step, and chooses the step by that."""

import errno
import warnings

import pytest
import xarray as xr
from support import agrees, save_every

import brownzyme as bz
from brownzyme._results import journal
from validation.judge import Estimate
from validation.references.continuum import solve
from validation.tools.harness import cube, rate_over_law

SLAB = {"box": [[0, 0, 0], [0.1, 4, 4]]}
# A and B are made by a catalyst in a spot, where they are a thousand times as dense as the ODE has them.
SPOT = cube(
    4,
    {"E": {"count": 50, "in": "spot", "diffusion": 0}, "A": {"diffusion": 0.01}, "B": {"diffusion": 0.01}},
    [("E -> E + A", 20.0), ("E -> E + B", 20.0), ("A + B ->", 0.0005)],
    4,
    regions={"spot": {"box": [[1, 1, 1], [1.3, 1.3, 1.3]]}},
)


@pytest.mark.slow
def test_a_replicate_that_leaves_the_ode_shortens_its_own_step():
    """A rare switch turns on a source. The ODE sees only its mean."""
    reactions = [("Off -> On", 0.01), ("On -> On + B", 200.0), ("B ->", 1.0), ("A + B -> B", 0.2), ("-> A", 1000)]
    counts = {"Off": 1, "On": 0, "A": 0, "B": 0}
    model = cube(1, {name: {"count": count, "diffusion": 20} for name, count in counts.items()}, reactions, 4)

    def level(**options):
        counts = bz.simulate(model, engine="stepped", replicates=400, seed=1, **options).counts
        late = counts[counts.sel(species="On", time=2).values == 1].sel(time=slice(3, None))
        return float((late.sel(species="A") * late.sel(species="B")).mean()) * 0.2 / 1000

    assert level() == pytest.approx(1, abs=0.03)
    # A waits half a step for its first test, of a life of 25 ms.
    guess = bz.explain(model, engine="stepped").to_dict()["step"]
    assert guess > 0.003 and level(step=guess) == pytest.approx(1 + guess / 0.05, abs=0.03)


def test_the_step_lengthens_once_a_burst_is_over(engine):
    model = cube(1, {"A": 1000, "B": 1000, "C": 0}, [("A + B -> C", 0.05)], 100)
    result, usual = (
        bz.simulate(model, engine=engine, replicates=40, seed=1),
        bz.explain(model, engine=engine).to_dict()["step"],
    )
    assert result.step > 4 * usual
    assert agrees(Estimate.mean_of(result.counts.sel(species="A", time=1)), 1000 / 51, 2.5)


@pytest.mark.parametrize("samples", [2, 11, 1001])
def test_the_samples_do_not_change_the_accuracy(samples):
    reactions = [{"equation": "A -> P", "k": 50, "in": "slab"}]
    model = cube(4, {"A": {"count": 1000, "in": "slab"}, "P": 0}, reactions, 2, "reflecting", regions={"slab": SLAB})
    made = bz.simulate(model, samples=samples, replicates=32, seed=1).counts.sel(species="P")[:, -1]
    assert agrees(Estimate.mean_of(made), solve(model, "x", [2], 400).count("P")[-1], 10)


def test_a_given_step_is_kept_and_its_error_is_reported(engine):
    model = cube(1, {"A": 0, "B": 200, "P": 0}, [("A + B -> B + P", 0.02), ("-> A", 400)], 20)
    with pytest.warns(bz.AccuracyWarning):
        result = bz.simulate(model, engine=engine, step=0.05, seed=1)
    assert result.step == 0.05
    stated = next(finding.size for finding in result.findings if finding.cause == "step")
    actual = 1 - rate_over_law(model, engine=engine, step=0.05, replicates=4).value
    assert actual == pytest.approx(0.09, abs=0.03) and actual == pytest.approx(stated, abs=0.03)


def test_an_error_that_only_the_run_can_see_is_reported_for_a_given_step(engine):
    assert bz.explain(SPOT, step=0.02, time=2).to_dict()["reactions"][-1]["errors"]["step"] < 0.02
    given, chosen = (bz.simulate(SPOT, engine=engine, step=step, time=2, seed=1) for step in (0.02, None))
    assert given.step == 0.02 and step_error(given) > 0.03 and step_error(chosen) < 0.02


def step_error(result):
    return max((one.size for one in result.findings if one.cause == "step" and one.measured), default=0.0)


@pytest.mark.slow
def test_a_changing_step_gives_one_result_on_any_workers_and_after_any_stop(engine, tmp_path, monkeypatch):
    save_every(100, monkeypatch)
    options = {"engine": engine, "replicates": 3, "seed": 1, "time": 1, "samples": 4}
    unbroken, real, stops = bz.simulate(SPOT, workers=1, **options), journal.Journal._write, 0
    assert unbroken.step < 0.8 * bz.explain(SPOT, time=1, samples=4).to_dict()["step"]
    while True:
        left = [2]

        def write(*arguments, left=left):
            left[0] -= 1
            if left[0] < 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            real(*arguments)

        monkeypatch.setattr(journal.Journal, "_write", write)
        try:
            resumed = bz.simulate(SPOT, workers=1, out=tmp_path / "run.nc", resume=True, **options)
            break
        except OSError:
            stops += 1
    assert stops > 3
    for other in (resumed, bz.simulate(SPOT, workers=3, **options)):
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


@pytest.mark.slow
def test_a_parameter_that_is_raised_during_a_run_gets_its_own_step(engine):
    model = cube(1, {"E": 5, "S": 3000, "P": 0}, [("E + S -> E + P", "k * E * S / (30 + S)")], 1, parameters={"k": 0})
    model = bz.Model(
        **model._source | {"species": {n: s | {"diffusion": 50} for n, s in model._source["species"].items()}}
    )
    made = by_hand(model, lambda simulation: simulation.set_parameters(k=200), 1, engine, 12)
    expected = bz.simulate(model.with_parameters(k=200), engine="ode").counts.sel(species="P")[0, -1].item()
    assert agrees(made, expected, 60)


@pytest.mark.quick_cases(1)
def test_molecules_that_are_added_to_a_region_react_at_their_own_density(engine):
    def model(count):
        species = {name: {"count": count, "in": "slab"} if count else 0 for name in "AB"} | {"P": 0}
        return cube(4, species, [("A + B -> P", 0.01)], 0.2, "reflecting", regions={"slab": SLAB})

    def add(simulation):
        for name in "AB":
            simulation.add(name, 1500, region="slab")

    expected = solve(model(1500), "x", [0.2]).count("P")[-1]
    assert agrees(by_hand(model(0), add, 0.2, engine, 12), expected, 0.1 * expected)


@pytest.mark.slow
def test_a_pattern_that_removal_leaves_is_followed(engine):
    def clear_the_rest(simulation):
        simulation.remove("A", simulation.ids("A")[simulation.positions("A")[:, 0] > 0.1])
        simulation.set_parameters(k=50)

    def model(start, k):
        reactions = [{"equation": "A -> P", "k": "k", "in": "slab"}]
        return cube(4, {"A": start, "P": 0}, reactions, 0.5, "reflecting", regions={"slab": SLAB}, parameters={"k": k})

    expected = solve(model({"count": 1000, "in": "slab"}, 50), "x", [0.5]).count("P")[-1]
    assert agrees(by_hand(model(40_000, 0), clear_the_rest, 0.5, engine, 16), expected, 0.06 * expected)
