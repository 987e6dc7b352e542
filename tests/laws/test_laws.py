"""Any rate law: its mechanism, its simulated rate, and what is refused."""

import numpy as np
import pytest
from support import agrees, follows, same_mean

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate
from validation.references.continuum import solve
from validation.studies.laws import CASES, error_of_peak
from validation.tools.harness import cube, rate_over_law


def described(law, equation="E + S -> E + P", **counts):
    model = cube(10, {"E": 100, "S": 2000, "I": 500, "P": 0} | counts, [(equation, law)], 1)
    return bz.explain(model).to_dict()["reactions"][0]


@pytest.mark.quick_cases(8)
@pytest.mark.parametrize("name", CASES)
def test_each_law_is_simulated_at_its_rate(name):
    assert agrees(error_of_peak(CASES[name], 3, 0.008, engine="stepped"), 0, 0.04)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("name", ["competitive", "uncompetitive", "Hill 4, pair", "order 3, all consumed", "sqrt"])
def test_laws_in_the_hybrid_engine_between_reflecting_walls(name):
    assert agrees(error_of_peak(CASES[name], 1, 0.008, "reflecting", engine="hybrid"), 0, 0.04)


@pytest.mark.parametrize(
    "spellings",
    [
        ["0.1 * E * S / (2 + S)", "E / (20 / S + 10)", "0.1 * E * (1 - 2 / (2 + S))", "E * S * (2 + S)**-1 / 10"],
        ["E * S / (2 * (1 + I / 4) + S)", "4 * E * S / (8 + 2 * I + 4 * S)"],
        ["E * S^3 / (1 + S^3) / (1 + I)", "E / (1 + I + S^-3 + I / S^3)"],
    ],
)
def test_equal_laws_get_the_same_mechanism(spellings):
    first, *others = map(described, spellings)
    for other in others:
        assert other["contacts"] == first["contacts"]
        assert other["radii"] == pytest.approx(first["radii"], rel=1e-4)
        for theirs, ours in zip(other["neighbours"], first["neighbours"], strict=True):
            assert theirs == ours | {"resolution": pytest.approx(ours["resolution"])}


def test_closed_forms_use_the_nearest_neighbour_and_steep_laws_a_farther_one():
    (pool,) = described("E * S / (2 + 3 * I + S)")["neighbours"]
    assert (pool["form"], pool["neighbour"], pool["species"]) == ("closed", 1, ["I", "S"])
    steep = [described(f"S^{n} / (2^{n} + S^{n})", "-> P")["neighbours"][0]["neighbour"] for n in (1, 2, 4, 8)]
    assert steep == sorted(set(steep)) and steep[0] == 1 and steep[-1] <= 64


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    ("birth", "death", "equation"),
    [
        ("3", "5 * S / (2 + S)", "S ->"),
        ("0.5 + 8 / (1 + (S / 4)^4)", "S", "S ->"),
        ("3", "4 * E * S / (1 + S)", "E + S -> E"),
    ],
)
def test_few_molecules_follow_the_master_equation(engine, birth, death, equation):
    species = {"S": {"count": 3, "diffusion": 300}, "E": {"count": 1, "diffusion": 300}}
    model = cube(1, species, [("-> S", birth), (equation, death)], 25)
    ends = bz.simulate(model, engine=engine, samples=2, replicates=1500, seed=1, step=2e-3).counts.values[:, -1, 0]
    up, down = (evaluate(r.law, {"S": np.arange(80.0), "E": 1.0}) for r in model._system.reactions)
    assert follows(ends, np.cumprod(np.append(1, (up + 0 * down)[:-1] / down[1:])))


def test_a_net_rate_that_changes_sign_runs_both_ways(engine):
    model = cube(8, {"S": 100, "P": 900}, [("S <-> P", "0.05 * (S - P / 2) / (1 + S + P)")], 100)
    with pytest.warns(bz.AccuracyWarning, match="net rates were split"):
        found = bz.simulate(model, engine=engine, replicates=30, seed=1).counts.values[:, -1, 0]
    assert same_mean(found, bz.simulate(model, engine="ssa", replicates=300, seed=1).counts.values[:, -1, 0])
    assert found.mean() > 250


def test_a_run_that_leaves_the_fitted_range_is_refitted(engine):
    """The ODE sits still at A = 0, while the Poisson start often gives one molecule, which then multiplies."""
    species = {"A": {"count": 0.3, "poisson": True}, "P": {"diffusion": 0}}
    model = cube(1, species, [("-> P", "1e-3 * A^2"), ("A -> 2 A", "3 * A * min(A, 1)^20 * max(1 - A / 300, 0)")], 3)
    assert agrees(rate_over_law(model, engine=engine, replicates=400, step=3e-3), 1, 0.08)


def test_geminate_products_are_not_counted_before_they_have_parted():
    """With no pair to limit the step, the copies that a gene makes would pile up on it."""
    reactions = [("G -> G + R", 5.0), ("-> P", "50 * R^2 / (100^2 + R^2)")]
    model = cube(1, {"G": 2, "R": 0, "P": 0}, reactions, 20)
    ends = [
        bz.simulate(model, engine=e, samples=2, replicates=200, seed=1).counts[:, -1, 2] for e in ("stepped", "ssa")
    ]
    assert same_mean(*ends)


def test_zero_over_zero_is_read_as_its_limit():
    model = cube(3, {"S": 0, "P": 400}, [("S <-> P", "(1 - P / (3 * S)) * S")], 20)
    assert bz.simulate(model, engine="ode").counts.values[0, -1] == pytest.approx([100, 300], rel=1e-4)
    for engine in ("ssa", "auto"):
        assert abs(bz.simulate(model, engine=engine, replicates=100, seed=1).counts[:, -1, 0].mean() - 100) < 3.5


@pytest.mark.parametrize(
    ("law", "equation", "counts", "words"),
    [
        ("1 / (S - 2)^2", "-> S", {"S": 1999}, "infinite or undefined"),
        ("1 / P", "-> I", {}, "infinite or undefined"),
        ("S / (I * P + S * P)", "-> E", {}, "infinite or undefined"),
        ("sqrt(1 - S)", "-> P", {}, "infinite or undefined"),
        ("gamma(S)", "-> P", {}, "gamma"),
        ("500 * E * S", "E + S -> P", {}, "beyond half"),
        ("E * S", "E + S -> P", {"E": {"diffusion": 0}, "S": {"diffusion": 0}}, "both immobile"),
    ],
)
def test_what_cannot_be_realised_is_refused_by_name(law, equation, counts, words):
    with pytest.raises(bz.ModelError, match=words) as refusal:
        described(law, equation, **counts)
    assert equation in str(refusal.value)


def test_a_step_that_takes_the_radius_past_half_the_box_is_refused():
    with pytest.raises(bz.ModelError, match="use a step under"):
        bz.simulate(cube(1, {"A": 5, "B": 5}, [("A + B ->", 1.0)], 100), step=1)


def test_explicit_fast_steps_are_warned_about():
    species = {"A": 500, "B": 500, "C": 1000, "X": 0, "P": 0}
    explicit = cube(8, species, [("A + B <-> X", [0.3, 20]), ("X + C -> P + C", 10)], 5)
    assert ("X + C -> P + C", "crowding") in [(one.reaction, one.cause) for one in bz.explain(explicit).findings]
    assert not bz.explain(cube(8, species, [("A + B + C -> P + C", "0.3 * A * B * C / (2 + C)")], 5)).warnings


def test_auto_picks_domains_only_when_steps_are_short_beside_the_spacing():
    model = cube(4.3, {"A": 1000, "B": 1000}, [("A + B -> B", 0.125)], 0.1)
    assert [bz.explain(model, step=step).to_dict()["engine"] for step in (2.5e-7, 1e-3)] == ["hybrid", "stepped"]


def test_a_square_is_a_pair_only_if_a_lone_molecule_does_not_react():
    assert described("S * (S - 0.001)", "2 S -> P")["contacts"] == ["S", "S"]
    model = cube(1, {"S": 1, "P": 0}, [("S -> P", "S^2")], 1)
    assert follows(bz.simulate(model, replicates=4000, seed=1).counts.values[:, -1, 1], [np.exp(-1), 1 - np.exp(-1)])


def test_a_dense_start_shortens_the_step():
    species = {name: {"count": 500, "in": "spot"} for name in "AB"}
    model = cube(3, species, [("A + B ->", 0.01)], 1, regions={"spot": {"box": [[0, 0, 0], [0.5, 0.5, 0.5]]}})
    assert bz.explain(model).to_dict()["first_step"] <= 0.01 / (0.01 * 500 / 0.125)


def test_molecules_in_one_spot_are_warned_about_and_a_collapsing_cluster_stops():
    with pytest.warns(bz.AccuracyWarning, match="start at one point"):
        bz.simulate(cube(3, {name: {"count": 50, "at": [1, 1, 1]} for name in "AB"}, [("A + B ->", 0.01)], 1))
    colocated = cube(3, {"A": {"count": 50, "at": [1, 1, 1], "diffusion": 0}}, [("A ->", "0.1 * A^2")], 1)
    assert bz.simulate(colocated, seed=1).counts[0, -1, 0] < 10
    with pytest.warns(bz.AccuracyWarning, match="makes A accumulate"):
        bz.simulate(cube(3, {"A": 100}, [("2 A -> 3 A", 1.0)], 2), seed=1)


@pytest.mark.parametrize(
    ("law", "counts", "rate"),
    [
        ("1 - exp(-100 * M)", {"M": 0}, 0),
        ("1 - exp(-100 * M)", {"M": 1}, 1),
        ("exp(-100 * M)", {"M": 0}, 1),
        ("2 - min(M + N, 1)", {"M": 0, "N": 0}, 2),
        ("2 - min(M + N, 1)", {"M": 0, "N": 3}, 1),
        ("M * min(N, 1) + 1 - min(N, 1)", {"M": 0, "N": 0}, 1),
        ("(1 + M) * (1 + min(N, 1)) - M * min(N, 1)", {"M": 2, "N": 0}, 3),
    ],
)
def test_a_law_that_one_molecule_saturates_is_still_read(engine, law, counts, rate):
    model = cube(1, counts | {"P": 0}, [("-> P", f"1000 * ({law})")], 10)
    made = bz.simulate(model, engine=engine, seed=1).counts.sel(species="P")[0, -1]
    assert abs(made - 10_000 * rate) <= 4 * (10_000 * rate) ** 0.5


def test_a_narrow_window_far_from_the_start_is_not_taken_for_a_constant():
    assert described("1 + max(1 - abs(S - 50), 0)", "-> P")["neighbours"]


def test_a_tie_that_no_neighbours_can_see_is_read_from_the_counts(engine):
    law = "1000 * (1 + max(1 - abs(M - 5000) - abs(N - 3000), 0))"
    model = cube(1, {"M": 5000, "N": 3000, "P": 0}, [("-> P", law)], 10)
    made = bz.simulate(model, engine=engine, seed=1).counts.sel(species="P")[0, -1]
    assert abs(made - 20_000) <= 4 * 20_000**0.5


@pytest.mark.parametrize("kink", [0.9, 1, 1.07])
def test_the_stated_error_of_a_fit_covers_a_kink(kink):
    explanation = bz.explain(cube(10, {"S": 1000, "P": 0}, [("-> P", f"min(S, {kink})")], 1))
    estimate = explanation._mechanism.channels[0].estimates[0]
    at = np.array([kink])
    missed = abs(estimate.form.mean(at)[0] / estimate.target.law(at)[0] - 1)
    assert missed < 1.1 * estimate.form.error and missed < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("diffusion", "law"), [(0, "400 * S^4 / (600^4 + S^4)"), (0.02, "0.5 * max(S - 100, 0)")])
def test_a_steep_law_that_is_off_at_the_mean_is_on_where_its_molecules_gather(diffusion, law):
    species = {"S": {"count": 1000, "in": "slab", "diffusion": diffusion}, "P": {"diffusion": 0}}
    regions, reactions = {"slab": {"box": [[0, 0, 0], [1, 1, 1]]}}, [("-> P", law)]
    model = cube([100, 1, 1], species, reactions, 0.5, "reflecting", regions=regions)
    result = bz.simulate(model, replicates=8, seed=1)
    assert result.counts.sel(species="P")[:, -1].mean() == pytest.approx(
        solve(model, "x", [0.5], 2000).count("P")[0], rel=0.1
    )
    assert not [finding for finding in result.findings if finding.cause == "few_events"]


@pytest.mark.slow
def test_a_saturated_enzyme_is_right_while_its_substrate_spreads_from_a_point():
    species = {"S": {"diffusion": 0.04, "count": 230, "at": [0, 0, 0]}, "E": {"diffusion": 17, "count": 100}}
    law = "4 * E * (S / 12) * (1 + S / 12)^3 / (50 + (1 + S / 12)^4)"
    model = bz.Model(
        space={"shape": "sphere", "radius": 4},
        species=species | {"P": {"diffusion": 0}},
        reactions=[{"equation": "E + S -> E + P", "rate": law}],
    )
    made = bz.simulate(model, time=250, replicates=100, seed=1).counts.sel(species="P", time=2.5).mean()
    assert made == pytest.approx(solve(model, "r", [2.5], 200).count("P")[0], rel=0.2)


@pytest.mark.slow
def test_a_threshold_that_only_a_dense_region_passes_is_seen_however_long_the_run():
    regions = {"end": {"box": [[0, 0, 0], [1, 1, 1]]}}
    species = {"S": {"diffusion": 0, "count": 2000, "in": "end"}, "P": 0}
    model = cube([20, 1, 1], species, [("S -> P", "100 * max(S / 1000 - 1, 0)")], 1e5, "reflecting", regions=regions)
    channel = bz.explain(model)._mechanism.channels[0]
    for_each_molecule = channel.constant * channel.estimates[0].form.mean(np.array([2000.0]))[0]
    assert for_each_molecule == pytest.approx(100 / 2000, rel=0.05)
