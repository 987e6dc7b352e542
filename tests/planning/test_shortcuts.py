"""Stirred kinds and strides: when they are taken, that they are named, and that the answer stays."""

import numpy as np
import pytest
from scipy import linalg, stats
from support import ROOT, agrees, follows, same_mean, save_every

import brownzyme as bz
from brownzyme._planning import well_mixed
from brownzyme._results import journal
from validation.judge import Estimate
from validation.references.answers import Solved, equation
from validation.tools.harness import cube
from validation.tools.trials import edited

ENZYME = bz.load(ROOT / "validation/cases/enzyme.toml")


def fast(count, **more):
    return {"count": count, "diffusion": 100} | more


def is_well_mixed(model, **options):
    return set(bz.explain(model, **options).to_dict()["stirred"])


def test_an_enzyme_that_mixes_runs_as_well_mixed_and_says_so():
    assert is_well_mixed(ENZYME) == {"E", "S"} and "well mixed         E, S" in str(bz.explain(ENZYME))
    assert "with E, S well mixed" in str(bz.simulate(ENZYME, time=10, seed=1))


@pytest.mark.parametrize(
    "options", [{"engine": "stepped"}, {"engine": "hybrid"}, {"step": 1e-3}, {"boundary": "published"}]
)
def test_a_named_engine_step_or_boundary_follows_every_molecule(options):
    assert not is_well_mixed(ENZYME, **options)


@pytest.mark.parametrize(
    "changes",
    [
        {"space": {"size": 10}, "species": {"S": {"diffusion": 1}, "E": {"diffusion": 0.1}}},
        {"species": {"S": {"diffusion": 0}}},
        {"species": {"S": {"at": [0.5, 0.5, 0.5], "concentration": None, "count": 6000}}},
        {"space": {"walls": "absorbing"}},
        {"run": {"time": 0.01}},
    ],
    ids=["slow", "immobile", "from a point", "absorbed", "brief"],
)
def test_what_does_not_mix_does_not_run_as_well_mixed(changes):
    assert "S" not in is_well_mixed(edited(ENZYME, **changes))


NETWORKS = {
    "dimers": ({"A": fast(30), "B": fast(0)}, [("2 A <-> B", [0.02, 0.3])], {}),
    "a Hill law of few": (
        {"A": fast(0), "P": fast(0)},
        [("-> A", 3), ("A ->", 1), ("-> P", "4 * A^3 / (27 + A^3)")],
        {},
    ),
    "a slow contact": (
        {"E": {"count": 20, "diffusion": 0.01}, "S": fast(400), "P": fast(0)},
        [("E + S -> E + P", "2 * E * S / (100 + S)")],
        {},
    ),
    "a drive and a dose": (
        {"A": fast(100), "B": fast(100), "P": fast(0)},
        [("A + B -> P", "0.002 * (1 + sin(time)) * A * B")],
        {"actions": [{"time": 3, "add": {"A": 80}}]},
    ),
}


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("name", NETWORKS)
def test_a_well_mixed_network_has_gillespies_distribution(name):
    species, reactions, sections = NETWORKS[name]
    model = cube(1, species, reactions, 6, **sections)
    assert is_well_mixed(model)
    ours, theirs = (
        bz.simulate(model, engine=engine, replicates=4000, samples=3, seed=seed, workers=1).counts.values[:, 1:, -1]
        for seed, engine in enumerate(("auto", "ssa"))
    )
    for own, other in zip(ours.T, theirs.T, strict=True):
        assert own.std() > 1 and same_mean(own, other) and stats.levene(own, other).pvalue > 6e-5


def test_a_product_is_born_where_its_slow_reactant_was():
    model = cube(
        1,
        {"E": {"count": 50, "diffusion": 0}, "S": fast(500), "C": {"diffusion": 0}},
        [("E + S -> C", 2e-4)],
        10,
    )
    result = bz.simulate(model, samples=2, positions=True, seed=1)
    sites, made = ({*map(tuple, result.positions(*chosen[:1], time=chosen[1]))} for chosen in (("E", 0), ("C", 10)))
    assert is_well_mixed(model) == {"S"} and len(made) > 15 and made < sites


def test_well_mixed_molecules_fill_their_shape_and_still_diffuse():
    species = {"A": {"diffusion": 1, "count": 4000}, "P": {"diffusion": 1}}
    model = bz.Model(
        space={"shape": "sphere", "radius": 1},
        species=species,
        reactions=[{"equation": "A -> P", "rate": "0.01 * A / (1 + A / 1000)"}],
        run={"times": [30, 30.0001, 60]},
    )
    result = bz.simulate(model, positions=True, seed=1)
    assert "well mixed" in str(result)
    for name in species:
        shells = (10 * np.linalg.norm(result.positions(name), axis=1) ** 3).astype(int)
        assert follows(shells, np.ones(10))
    found = result.measure("msd", species="A", time=(30, 30.0001)).squeeze()
    assert agrees(Estimate(found.diffusion.item(), found.diffusion_error.item()), 1 - found.confinement.item(), 0.06)


def test_a_fast_ligand_of_a_slow_patch_is_well_mixed_with_a_note_and_lies_on_the_equation():
    model = bz.Model(
        space={"shape": "sphere", "radius": 1},
        regions={"front": {"box": [[0.5, -1, -1], [1, 1, 1]]}},
        species={
            "L": fast(2000),
            "R": {"diffusion": 0.01, "count": 1000, "on": "wall", "in": "front"},
            "C": {"diffusion": 0.01, "on": "wall"},
        },
        reactions=[{"equation": "L + R -> C", "k": 1e-4}],
        run={"time": 20, "samples": 5},
    )
    with pytest.warns(bz.AccuracyWarning, match="treated as well mixed.*: L"):
        counts = bz.simulate(model, replicates=100, seed=1).region_counts.sel(species="C", region="front")
    right = equation(model).counts("C", "front")[..., -1].item()
    assert agrees(Estimate.mean_of(counts[:, -1]), right, 0.03 * right)


def test_the_bursts_of_a_gene_are_not_mixed_away_and_their_size_is_foreseen(monkeypatch):
    """A slow gene's products meet more often than their count says, since they start at one place."""
    species = {"G": {"count": 4, "diffusion": 0}, "A": {"diffusion": 0.05}, "P": {"diffusion": 0.05}}
    model = cube(1, species, [("G -> G + A", 4), ("A ->", 1), ("2 A -> 2 A + P", 0.001)], 400)
    assert not is_well_mixed(model)
    monkeypatch.setattr(well_mixed, "ALLOWED", 1.0)
    assert bz.explain(model).to_dict()["reactions"][2]["errors"]["stirring"] > 0.02


def test_a_well_mixed_run_that_leaves_its_forecast_is_assessed_again():
    """The ODE holds half a molecule. In a replicate with a whole one, the reactions outrun the mixing."""
    species, trigger = {"T": fast(0.5, poisson=True), "A": fast(50)}, "(0.001 + min(max(T - 0.6, 0), 0.4))"
    model = cube(1, species, [("-> A", f"4e5 * {trigger}"), ("2 A ->", f"80 * {trigger} * A^2")], 0.1)
    with pytest.warns(bz.AccuracyWarning, match="well mixed, but may not stay so"):
        assert bz.simulate(model, replicates=4, seed=3, samples=5).counts.sel(species="T").max() > 0
    assert "A" in is_well_mixed(model)


def test_a_well_mixed_law_stops_its_replicate_when_it_first_loses_its_value():
    model = cube(1, {"A": fast(0), "P": fast(0)}, [("-> A", 3), ("A ->", 1), ("-> P", "0.01 * sqrt(9 - A)")], 100)
    with pytest.warns(bz.AccuracyWarning, match="'-> P' is negative or not finite"):
        ends = bz.simulate(model, replicates=600, samples=2, seed=1).counts.values[:, -1, 0]
    counts = np.arange(10.0)
    below_ten = linalg.expm(100 * (3 * np.eye(10, k=1) + np.diag(counts[1:], -1) - np.diag(3 + counts)))[0].sum()
    assert is_well_mixed(model) and agrees(Estimate.mean_of(np.isfinite(ends)), below_ten, 0.09)


@pytest.mark.slow
def test_a_well_mixed_run_resumes_to_the_same_numbers(tmp_path, monkeypatch):
    save_every(1, monkeypatch)
    options = {"time": 10, "replicates": 3, "seed": 1, "samples": 6, "positions": True, "workers": 1}
    whole, real, written = bz.simulate(ENZYME, **options), journal.Journal._write, []

    def write(*arguments):
        if len(written) % 2 and not written.append(0):
            raise OSError("stopped")
        written.append(real(*arguments))

    monkeypatch.setattr(journal.Journal, "_write", write)
    for _ in range(200):
        try:
            resumed = bz.simulate(ENZYME, out=tmp_path / "run.nc", resume=True, **options)
            break
        except OSError:
            continue
    assert 0 in written and "well mixed" in str(resumed)
    assert np.array_equal(resumed._all("molecules", 2), whole._all("molecules", 2))


SLOW_AND_FAST = cube(
    2,
    {"R": {"count": 1500, "diffusion": 0.02}, "L": {"count": 3000, "diffusion": 10}, "C": {"diffusion": 0.02}},
    [("R + L -> C", 0.004)],
    1,
)


def test_a_slow_partner_is_moved_seldom_and_keeps_its_rate_and_its_diffusion():
    options = {"engine": "stepped", "step": 1e-3}
    assert bz.explain(SLOW_AND_FAST, **options).to_dict()["moved_every"] == {"R": 32}
    result = bz.simulate(SLOW_AND_FAST, replicates=30, samples=21, positions=True, seed=1, **options)
    right = bz.simulate(SLOW_AND_FAST, engine="ode").counts.sel(species="C")[0, -1].item()
    assert agrees(Estimate.mean_of(result.counts.sel(species="C")[:, -1]), right, 0.015 * right)
    # A sample every 50 steps falls between its moves.
    found = result.measure("msd", species="R", bins=1).squeeze()
    assert agrees(Estimate(found.diffusion.item(), found.diffusion_error.item()), 0.02, 2e-4)


def test_a_slow_partner_that_spreads_from_a_patch_lies_on_the_equation():
    model = edited(
        SLOW_AND_FAST,
        space={"walls": "reflecting"},
        regions={"left": {"box": [[0, 0, 0], [0.3, 2, 2]]}},
        species={"R": {"count": 0}},
        reactions=[{"equation": "-> R", "k": 2000, "in": "left"}, {"equation": "R + L -> C", "k": 0.004}],
    )
    counts = bz.simulate(model, engine="stepped", replicates=24, seed=1).region_counts.sel(species="R")[:, -1, 0]
    right = Solved(model, "x").counts("R", "left")[..., -1].item()
    assert agrees(Estimate.mean_of(counts), right, 0.03 * right)


@pytest.mark.parametrize("shape", [{"shape": "sphere", "radius": 1}, {"shape": "capsule", "radius": 0.5, "length": 3}])
def test_a_population_that_is_moved_only_when_asked_spreads_as_one_that_is_moved_at_every_step(shape):
    species = {"A": {"diffusion": 1, "count": 20_000, "at": [0.6, 0, 0]}, "B": {"diffusion": 1}}
    ends = [
        bz.simulate(bz.Model(space=shape, species=species, reactions=reactions), time=0.3, samples=2, seed=seed)
        for seed, reactions in enumerate(([], [{"equation": "A + B ->", "k": 1e-3}]))
    ]
    for axis in (0, 1):
        assert stats.ks_2samp(*(one.positions("A")[:, axis] for one in ends)).pvalue > 6e-5


def test_a_long_rest_does_not_hide_the_gradient_that_a_stimulus_makes():
    model = cube(
        [4, 1, 1],
        {"A": fast(2000), "E": fast(80)},
        [("-> A", 10), {"equation": "A + E -> E", "rate": "k * A * E", "in": "pole"}],
        3001,
        "reflecting",
        regions={"pole": {"box": [[0, 0, 0], [1, 1, 1]]}},
        parameters={"k": 0.004},
    )
    assert "A" in is_well_mixed(model) and "A" not in is_well_mixed(
        edited(model, actions=[{"time": 3000, "set": {"k": 0.6}}])
    )


def test_nor_does_it_hide_the_clustering_of_a_burst_in_a_uniform_space():
    reactions, actions = [("-> A", 50), ("2 A ->", "k * A^2")], [{"time": 3000, "set": {"k": 30}, "add": {"A": 300}}]
    model = cube(1, {"A": fast(100)}, reactions, 3000.01, parameters={"k": 0.0025})
    assert is_well_mixed(model) and not is_well_mixed(edited(model, actions=actions))
