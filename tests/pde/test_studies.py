"""Results of pde are measured, stored, swept, continued and compared as those of the particles are."""

import json
import math

import numpy as np
import pytest

import brownzyme as bz
from brownzyme._cli.main import main
from brownzyme._results.effects import effect_of

MODEL = bz.Model(
    space={"shape": "capsule", "radius": 0.5, "length": 3},
    regions={"pole": {"box": [[-2, -1, -1], [-1, 1, 1]]}},
    parameters={"k": 2},
    species={
        "A": {"diffusion": 1, "count": 20000, "in": "pole"},
        "M": {"diffusion": 0.05, "on": "wall"},
        "E": {"diffusion": 0, "count": 500},
    },
    reactions=[{"equation": "A -> M", "k": "k"}],
    run={"time": 0.1, "samples": 6},
)
ROD = bz.Model(
    space={"size": [4, 1, 1], "walls": "reflecting"},
    regions={"left": {"box": [[0, 0, 0], [1, 1, 1]]}, "right": {"box": [[3, 0, 0], [4, 1, 1]]}},
    parameters={"k": 2},
    species={"A": {"diffusion": 1, "count": 2000, "in": "left"}, "B": {"diffusion": 0}},
    reactions=[{"equation": "A -> B", "k": "k", "in": "right"}],
    run={"time": 2, "samples": 11},
)


@pytest.fixture(scope="module")
def equation():
    return bz.simulate(MODEL, engine="pde", spacing="120 nm")


@pytest.fixture(scope="module")
def particles():
    return bz.simulate(MODEL, replicates=8, seed=1, positions=True)


@pytest.mark.parametrize(
    ("kind", "choices"),
    [
        ("profile", {"bins": 8}),
        ("profile", {"axis": "r", "origin": [-1.2, 0, 0], "extent": (0, 1), "bins": 4}),
        ("kymograph", {"bins": 6}),
        ("density", {"bins": 6, "species": ["A", "M"]}),
        ("surface", {"bins": 4}),
    ],
)
def test_a_measure_has_the_form_and_the_values_of_the_particles(kind, choices, equation, particles):
    found, counted = equation.measure(kind, **choices), particles.measure(kind, **choices)
    assert found["mean"].dims == counted["mean"].dims and found["mean"].units == counted["mean"].units
    assert np.array_equal(np.isnan(found["mean"]), np.isnan(counted["mean"])) and not np.nansum(found["error"])
    allowed = 5 * counted["error"] + 0.03 * counted["mean"].max([one for one in counted.dims if one != "species"])
    assert not (abs(found["mean"] - counted["mean"]) > allowed).any()
    assert equation.plot(kind, **choices).axes


def test_an_even_species_has_a_flat_profile_in_any_bins(equation):
    found = equation.measure("profile", species="E", axis="r", origin=[0.3, 0.1, 0], extent=(0, 0.1), bins=20)["mean"]
    assert found.values == pytest.approx(500 / MODEL.volume, rel=1e-6)


def test_what_needs_molecules_is_refused(equation):
    for ask in (lambda: equation.positions("A"), equation.molecules, equation.view, lambda: equation.measure("msd")):
        with pytest.raises(bz.ModelError, match="pde has concentrations and no molecules"):
            ask()
    with pytest.raises(bz.ModelError, match="pde has no events"):
        bz.simulate(ROD, engine="pde", events=True)
    assert equation.measure("slice").identical(equation.measure("density"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"engine": "pde", "spacing": "0.01 nm"}, "would need about .* GB of memory.*larger --spacing"),
        ({"engine": "pde", "spacing": 0}, "spacing: "),
        ({"engine": "pde", "spacing": "1 s"}, "spacing: "),
        ({"spacing": 0.1}, "spacing: auto has no grid"),
    ],
)
def test_a_bad_spacing_is_refused_before_any_work(options, words):
    with pytest.raises(bz.ModelError, match=words):
        bz.simulate(MODEL, **options)


def test_a_sweep_is_stored_whole_and_resumes_only_at_its_own_spacing(tmp_path):
    options = {"engine": "pde", "sweep": {"k": [1, 5]}, "replicates": 2, "out": tmp_path / "run.nc", "spacing": 0.1}
    result = bz.simulate(ROD, **options)
    again = bz.open_result(tmp_path / "run.nc")
    assert again.counts.identical(result.counts) and again.findings == result.findings
    assert [one.cause for one in again.findings] == ["grid"] and again.engine == "pde"
    alone = bz.simulate(ROD.with_parameters(k=5), engine="pde", spacing=0.1)
    assert again.measure("kymograph", point={"k": 5}, replicate=1).equals(alone.measure("kymograph"))
    with pytest.raises(bz.ModelError, match="another spacing"):
        bz.simulate(ROD, **options | {"spacing": 0.2}, resume=True)


@pytest.mark.slow
def test_dask_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    options = {"engine": "pde", "sweep": {"k": [1, 5]}, "replicates": 2, "seed": 1}
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        remote = bz.simulate(ROD, scheduler=client, **options)
    local = bz.simulate(ROD, **options)
    assert remote.counts.identical(local.counts) and remote.findings == local.findings
    assert remote.profile(point={"k": 5}).identical(local.profile(point={"k": 5}))


@pytest.mark.parametrize("spacing", ["120 nm", "170 nm"])
def test_a_run_goes_on_from_the_concentrations_of_another(spacing, equation):
    later = bz.simulate(
        MODEL, engine="pde", spacing=spacing, start=bz.simulate(MODEL, engine="pde", spacing=0.12, time=0.04), time=0.06
    )
    assert later.region_counts.values[0, -1] == pytest.approx(equation.region_counts.values[0, -1], rel=0.01)
    assert later.counts.values[0, -1].sum() == pytest.approx(20500)


def test_a_run_goes_on_from_the_positions_of_particles():
    first = bz.simulate(ROD, time=0.1, seed=1)
    later = bz.simulate(ROD, engine="pde", start=first, time=0.1, spacing=0.4)
    assert later.region_counts.values[0, 0] == pytest.approx(first.region_counts.values[0, -1])


@pytest.mark.parametrize("kind", ["counts", "profile"])
def test_a_plot_of_particles_draws_the_equation_beside_them(kind):
    result = bz.simulate(ROD, seed=1)
    lines = [line for axes in result.plot(kind, species="A", equation=True).axes for line in axes.lines]
    (drawn,) = (line for line in lines if line.get_label() == "reaction-diffusion equation")
    assert drawn.get_ydata() == pytest.approx(
        bz.simulate(ROD, engine="pde").measure(kind, species="A")["mean"].values.ravel()
    )
    with pytest.raises(bz.ModelError, match="beside counts or a profile"):
        result.plot("density", equation=True)


def test_a_comparison_finds_that_space_matters_and_small_numbers_do_not():
    found = bz.compare(ROD, seed=1)
    row = next(one for one in found.to_dict()["species"] if (one["species"], one["region"]) == ("B", None))
    pde, ode = (found.results[engine].counts.values[0, :, 1] for engine in ("pde", "ode"))
    assert row["space"]["size"] == pytest.approx((pde - ode).min() / ode.max()) and row["space"]["matters"]
    assert row["small_numbers"]["matters"] is False and "space changes the mean of A, B" in str(found)
    assert len(found.plot(species="B").axes[0].lines) == 4


def test_a_comparison_finds_that_small_numbers_matter_and_space_does_not():
    """Of two molecules that annihilate, one pair remains with the probability exp(-2 k t), where the ODE has more."""
    species, reactions = {"A": {"diffusion": 100, "count": 2}}, [{"equation": "2 A ->", "k": 0.5}]
    model = bz.Model(space={"size": 1}, species=species, reactions=reactions, run={"time": 0.5, "samples": 2})
    (row,) = bz.compare(model, seed=1, replicates=2000).to_dict()["species"]
    assert row["space"]["matters"] is False and row["small_numbers"]["matters"]
    assert row["small_numbers"]["size"] == pytest.approx(math.exp(-0.5) - 0.5, abs=4 * row["small_numbers"]["error"])


def test_noise_alone_is_seldom_taken_for_an_effect():
    random, times = np.random.default_rng(0), np.arange(101.0)
    effects = [effect_of(random.poisson(8, (16, 101)), np.full(101, 8.0), times, 0.0) for _ in range(300)]
    assert sum(one.is_clear for one in effects) <= 9


def test_a_passing_effect_within_the_noise_is_not_denied():
    random, times = np.random.default_rng(0), np.arange(101.0)
    counts = 1000 / (1 + np.exp(random.normal(12, 2, (16, 1)) - times))
    assert effect_of(counts, 1000 / (1 + np.exp(11.5 - times)), times, 0.0).matters is None


def test_an_ode_that_goes_negative_is_no_measure_of_space():
    species, reactions = {"S": {"diffusion": 1, "count": 50}}, [{"equation": "S ->", "rate": 25}]
    found = bz.compare(bz.Model(space={"size": 1}, species=species, reactions=reactions, run={"time": 4}), seed=1)
    assert found.to_dict()["species"][0]["space"] is None and "the ODE goes below zero" in str(found)


def test_an_engine_that_refuses_the_model_leaves_the_others_to_compare():
    found = bz.compare(bz.Model(**ROD._source | {"run": {"time": 1, "max_molecules": 100}}))
    assert list(found.results) == ["ode", "pde"] and "not run    ssa: run.max_molecules" in str(found)


def test_the_commands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rod.toml").write_text(ROD.to_toml())
    assert (
        main(["run", "rod.toml", "--engine", "pde", "--spacing", "50nm", "--plot", "a.png", "--kind", "kymograph"]) == 0
    )
    assert "at a spacing of 0.05 um" in capsys.readouterr().err
    assert main(["run", "rod.toml", "--plot", "b.png", "--kind", "profile", "--equation"]) == 0
    assert main(["run", "rod.toml", "--plot", "b.png", "--kind", "slice", "--equation"]) == 2
    capsys.readouterr()
    assert (
        main(
            ["compare", "rod.toml", "--replicates", "4", "--json", "--plot", "c.png", "--csv", "c.csv", "--out", "c.nc"]
        )
        == 0
    )
    assert list(json.loads(capsys.readouterr().out)["runs"]) == ["ode", "pde", "ssa", "particles"]
    assert (tmp_path / "c.csv").read_text().startswith("engine,time,species,mean,error")
    assert bz.open_result("c-pde.nc").engine == "pde" and (tmp_path / "c.png").exists()
