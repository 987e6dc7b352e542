"""`check` sees a step that matters, and does not mistake noise for one."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import brownzyme as bz
from brownzyme._results.comparison import compare
from brownzyme._results.rows import Rows
from brownzyme._results.verdict import Verdict
from validation.tools.harness import cube

DECAY = cube(5, {"A": 3000, "B": 0}, [("A -> B", "k * A")], 1, parameters={"k": 1})


def exact(model, seed, replicates=16):
    return bz.simulate(model, engine="ssa", seed=seed, replicates=replicates, samples=11, workers=1)


def judge(first, second, spatial=False, paired=False):
    return Verdict(first, second, compare(first, second, spatial, paired))


def with_counts(result, counts):
    return bz.Result(replace(result._record, counts=counts))


def test_a_coarse_step_is_caught_where_it_matters():
    # Each A lives for about one step.
    model = cube(5, {"A": 0, "B": 1250}, [("-> A", 50), ("A + B -> B", 1)], 4)
    verdict = bz.check(model, step=0.1, samples=11, replicates=8, seed=1, workers=1)
    found = verdict.to_dict()
    assert not verdict and not verdict.passed and found["refined_step"] == pytest.approx(found["step"] / 8)
    assert {row["species"] for row in found["moved"]} == {"A"} and len(verdict.moved) == len(found["moved"])
    assert "the time average of A" in str(verdict) and "depends on the step" in str(verdict)
    assert verdict.warnings and all(line in str(verdict) for line in verdict.warnings)


def test_a_right_model_passes_and_says_what_it_could_have_seen(engine):
    with warnings.catch_warnings(action="error"):
        verdict = bz.check(DECAY, engine=engine, samples=11, seed=1, workers=1)
    found = json.loads(json.dumps(verdict.to_dict(), allow_nan=False))
    assert verdict and verdict.moved == () and found["replicates"] == 16 and 0.01 <= found["resolution"] < 0.05
    assert (
        "would show" in str(verdict)
        and "do not depend on the step" in str(verdict)
        and found["verdict"].startswith("passed")
    )
    # First-order reactions do not depend on the step, so only other random numbers can make these differ.
    assert any(row["value"] != row["refined"] for row in found["comparisons"])


def test_one_seed_gives_one_report_and_its_first_run_is_that_of_simulate():
    drawn = bz.check(DECAY, replicates=4, samples=3, workers=1).to_dict()
    assert bz.check(DECAY, replicates=4, samples=3, workers=2, seed=drawn["seed"]).to_dict() == drawn
    counts = bz.simulate(DECAY, replicates=4, samples=3, workers=1, seed=drawn["seed"]).counts
    rows = {(row["measure"], row["species"], row["time"]): row["value"] for row in drawn["comparisons"]}
    assert rows["count", "A", 1] == counts.sel(species="A", time=1).mean()


def test_regions_outputs_positions_and_each_point_of_a_sweep_are_compared():
    species = {"A": {"count": 200, "in": "left"}, "B": 0, "Fixed": {"count": 3, "diffusion": 0, "at": [0.1, 0.1, 0.1]}}
    sections = {"regions": {"left": {"box": [[0, 0, 0], [1, 5, 5]]}}, "outputs": {"Share": "A / B"}}
    model = cube(5, species, [("A -> B", "k * A")], 1, "reflecting", parameters={"k": 1}, **sections)
    verdict = bz.check(model, sweep={"k": iter([1, 2])}, replicates=4, samples=5, seed=1, workers=1)
    seen = {(r["measure"], r["species"], r["region"], r["point"]["k"]) for r in verdict.to_dict()["comparisons"]}
    for k in (1, 2):
        assert {("count", "A", "left", k), ("time average", "Share", None, k), ("spread in space", "B", None, k)} < seen
    assert verdict and "Fixed" not in {species for _, species, _, _ in seen}


@pytest.mark.parametrize(("saved", "checked"), [(1, 16), (5, 5)])
def test_a_check_goes_on_from_a_saved_result(saved, checked, tmp_path):
    bz.simulate(DECAY, replicates=saved, samples=2, seed=1, workers=1, out=tmp_path / "first.nc")
    found = bz.check(DECAY, start=tmp_path / "first.nc", samples=3, seed=2, workers=1).to_dict()
    assert found["passed"] and found["replicates"] == checked
    assert {row["time"] for row in found["comparisons"]} == {None, 1.5, 2}


def test_replicates_that_stop_fail_the_check():
    species, growth = {"A": {"diffusion": 1, "count": 10}}, [{"equation": "A -> 2 A", "k": 1}]
    model = bz.Model(space={"size": 5}, species=species, reactions=growth, run={"time": 3, "max_molecules": 220})
    verdict = bz.check(model, samples=4, seed=1, workers=1)
    assert not verdict and not verdict.moved and 0 < verdict.to_dict()["stopped"] < 32
    assert "stopped before the end" in str(verdict) and "max_molecules" in str(verdict)


def test_too_much_noise_is_named_with_a_remedy_that_works():
    model = cube(5, {"A": 30}, [("A ->", 1)], 1)
    noisy = judge(exact(model, 1), exact(model, 2))
    assert noisy and "too large to tell; use more replicates" in str(noisy)
    enough = int(str(noisy).partition("(about ")[2].split()[0].replace(",", ""))
    assert judge(exact(model, 1, enough), exact(model, 2, enough)).to_dict()["resolution"] < 0.06


@pytest.mark.parametrize("replicates", [4, 16])
def test_noise_alone_almost_never_moves_anything(replicates):
    # Rare molecules, bursts, a lineage that dies out or grows, and a large count.
    reactions = [("-> A", 0.2), ("A -> 10 B", 1), ("B ->", 1), ("C -> 2 C", 2), ("C ->", 1), ("D ->", 1)]
    model, trials = cube(1, {"A": 0, "B": 0, "C": 1, "D": 500}, reactions, 3), 200
    small, many = exact(model, 1, replicates), exact(model, 1, 2 * trials * replicates)._record.counts
    runs = [with_counts(small, counts) for counts in np.split(many, 2 * trials)]
    # At 1 in 1,000, four alarms in 200 trials have a chance of 6e-5.
    assert sum(not judge(*pair) for pair in zip(runs[::2], runs[1::2], strict=True)) < 4


def test_a_few_percent_shows_at_the_default_replicates_and_half_a_percent_never_counts():
    assert not judge(exact(DECAY, 1), exact(DECAY.with_parameters(k=1.06), 2))
    first = exact(DECAY, 1, 4000)
    comparisons = compare(first, with_counts(first, first._record.counts * 1.005), False, False)
    assert any(abs(each.value - each.refined) > each.noise for each in comparisons)
    assert not any(each.moved for each in comparisons)


def test_a_wider_spread_between_replicates_shows_though_the_means_agree():
    first, second = exact(DECAY, 1, 200), exact(DECAY, 2, 200)
    counts = second._record.counts
    verdict = judge(first, with_counts(second, 2 * counts - counts.mean(axis=0)))
    assert {row["measure"] for row in verdict.to_dict()["moved"]} == {"spread between replicates"}


def test_a_wider_spread_in_space_shows_though_the_counts_agree():
    model = cube(20, {"A": {"count": 2000, "at": [10, 10, 10]}}, [], 1)
    first, second = (bz.simulate(model, replicates=8, samples=2, seed=seed, workers=1) for seed in (1, 2))
    assert judge(first, second, spatial=True)
    for key in [("molecules", run) for run in range(8)]:
        rows = second._record.rows[key]
        stretched = rows.read(0, rows.size).copy()
        stretched["x"] *= 1.2
        second._record.rows[key] = Rows.in_memory(stretched)
    (line,) = judge(first, second, spatial=True).moved
    assert line.startswith("the spread in space of A at 1 s")


def test_unlike_starting_states_do_not_hide_a_change():
    first, second = exact(DECAY, 1), exact(DECAY.with_parameters(k=1.1), 2)
    own = np.linspace(0, 3000, 16)[:, None, None, None]
    both = [with_counts(result, result._record.counts + own) for result in (first, second)]
    assert judge(*both) and not judge(*both, paired=True)


def test_users_text_stays_text():
    model = cube(5, {"A": 10}, [], 1, notes=["<b>\x1b[31m"])
    verdict = bz.check(model, replicates=4, samples=2, seed=1, workers=1)
    assert r"<b>\x1b[31m" in str(verdict) and "\x1b" not in str(verdict) and "<b>" not in verdict._repr_html_()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"engine": "ssa"}, "ssa has no step"),
        ({"engine": "ODE"}, "ode has no step"),
        ({"engine": "steped"}, "did you mean 'stepped'"),
        ({"replicates": 3}, "from 4"),
        ({"seed": -1}, "seed"),
        ({"sweep": {"q": [1, 2]}}, "unknown parameter"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(bz.ModelError, match=words):
        bz.check(DECAY, **options)


def test_what_cannot_be_checked_is_refused():
    with pytest.raises(bz.ModelError, match="expected a Model"):
        bz.check("model.toml")
    with pytest.raises(bz.ModelError, match="one replicate, or at least 4"):
        bz.check(DECAY, start=exact(DECAY, 1, 2))
