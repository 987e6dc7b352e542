"""A changed value gives what the file gives with that value written in it."""

import csv
import io
import pickle
import re
import tomllib

import numpy as np
import pytest
import xarray as xr
from support import FILES, ROOT, shown

import brownzyme as bz
from brownzyme._cli.main import main
from validation.tools.harness import cube

pytest.importorskip("antimony")
rewriting = pytest.importorskip("validation.references.rewriting")
PUBLISHED = sorted((ROOT.parent / "shared/biomodels").glob("*.xml"))


def written(tmp_path, name, **values):
    text = (FILES / name).read_text("utf-8")
    for key, value in values.items():
        text, found = re.subn(rf"(?m)(^|; ){key} = [\d.]+", rf"\g<1>{key} = {value}", text)
        assert found == 1
    (tmp_path / name).write_text(text, "utf-8")
    return tmp_path / name


def antimony(tmp_path, text, **options):
    (tmp_path / "model.ant").write_text(text, "utf-8")
    return bz.load(tmp_path / "model.ant", **options)


def end(model, name, **options):
    return (
        bz.simulate(model, **{"engine": "ode", "seed": 1} | options).counts.sel(species=name)[..., -1].mean("replicate")
    )


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("pool-after-set.ant", {"leak": 20}, {}),
        ("pool-after-set.ant", {"P": 30, "total": 200}, {}),
        ("volume-param.ant", {"Vc": 6}, {"volume": 1e-20}),
        ("forcing-basal.ant", {"basal": 5}, {"volume": 1e-6}),
        ("clamp.ant", {"X": 20, "Y": 3}, {"volume": 1e-8}),
        ("plain-counts.ant", {"Off": 2}, {"counts": True}),
    ],
)
def test_a_changed_model_runs_as_the_rewritten_file_does(name, values, options, tmp_path):
    right = bz.load(written(tmp_path, name, **values), **options)
    loaded = bz.load(FILES / name, **options)
    for model in (
        loaded.with_parameters(**values),
        pickle.loads(pickle.dumps(loaded)).with_parameters(**values),
        bz.load(FILES / name, parameters=values, **options),
    ):
        assert model._system == right._system


def test_set_comes_before_the_choice_of_a_volume(tmp_path, capsys):
    def run(path, *more):
        assert main(["run", str(path), "--molecules", "300", "--time", "10", "--seed", "1", "--csv", "-", *more]) == 0
        return capsys.readouterr().out

    assert run(FILES / "clamp.ant", "--set", "X=20") == run(written(tmp_path, "clamp.ant", X=20))


def test_a_run_goes_on_in_the_volume_that_molecules_chose_for_it(tmp_path):
    line = ["run", str(FILES / "clamp.ant"), "--molecules", "300", "--time", "10", "--engine", "ode"]
    assert main([*line, "--set", "X=20", "--out", str(tmp_path / "a.nc")]) == 0
    assert main([*line, "--set", "X=40", "--start", str(tmp_path / "a.nc"), "--out", str(tmp_path / "b.nc")]) == 0
    assert bz.open_result(tmp_path / "b.nc").counts.sel(species="Y")[0, -1] == pytest.approx(602, abs=2)


@pytest.mark.parametrize("engine", ["ssa", "stepped"])
def test_a_pool_that_a_leak_overfills_is_given_up(engine):
    model = bz.load(FILES / "pool-after-set.ant", time=20)
    assert end(model.with_parameters(leak=20), "P", engine=engine, replicates=40) == pytest.approx(319, abs=14)
    swept = end(model, "P", engine=engine, replicates=40, sweep={"leak": [0, 20]})
    assert swept.values == pytest.approx([float(end(model, "P")), 319], abs=14)


@pytest.mark.parametrize(
    ("line", "name", "values", "unit"),
    [
        ("volume-param.ant --molecules 300 --time 10 --set Vc=6", "Ab", [2.207], "mol"),
        ("volume-param.ant --molecules 300 --time 10 --sweep Vc=3,6", "Ab", [2.207, 2.207], "mol"),
        ("forcing-basal.ant --volume 1 --time 1 --sweep basal=0,5", "A", [0.3679, 3.528], "M"),
        ("clamp.ant --molecules 300 --time 10 --set X=20", "Y", [39.73], "M"),
        ("clamp.ant --molecules 300 --time 10 --sweep X=20,10000mM", "Y", [39.73, 19.87], "M"),
        ("clamp.ant --molecules 300 --time 1 --sweep Y=0,200", "Y", [39.35, 160.7], "M"),
    ],
)
def test_the_summary_has_the_right_value_and_unit(line, name, values, unit, capsys):
    assert shown(line, name, capsys) == (values, {unit})


def test_a_stored_sweep_knows_the_model_of_each_point(tmp_path):
    model = bz.load(FILES / "volume-param.ant", molecules=300, time=10)
    bz.simulate(model, engine="ode", sweep={"Vc": [3, 6]}, out=tmp_path / "run.nc")
    result = bz.open_result(tmp_path / "run.nc")
    assert result._model_at(1) == model.with_parameters(Vc=6.0)
    assert result.plot(own_units=True).axes[0].lines[0].get_ydata() == pytest.approx(2.207, abs=1e-3)


def test_a_stoichiometry_follows_its_parameter(tmp_path):
    model = antimony(tmp_path, "J: A => n B; k*A; n = m; m = 2; A = 100; B = 0; k = 1", counts=True, time=50)
    assert end(model, "B", sweep={"m": [1, 1.5, 3]}).values == pytest.approx([100, 150, 300])


def test_a_forcing_term_follows_its_amplitude():
    model = bz.load(FILES / "forcing-basal.ant", counts=True, time=np.pi)
    assert end(model, "A", sweep={"amp": [0, 2]}).values == pytest.approx([np.exp(-np.pi), 1 + 2 * np.exp(-np.pi)])


def test_a_value_may_have_units_or_read_other_parameters(tmp_path):
    model = antimony(tmp_path, "unit time_unit = 60 second\nJ: A => ; k*A; A = 1; k = 1; j = 3", volume=1e-6)
    assert model.with_parameters(k="2 /s")._system.reactions == model.with_parameters(k=120)._system.reactions
    assert (
        model.with_parameters(k="2 * j").with_parameters(j=5)._system.reactions
        == model.with_parameters(k=10)._system.reactions
    )
    assert model.with_parameters(A="50 molecules")._system.species[0].amount == pytest.approx(50)
    assert (
        model.with_parameters(A="500 mM", D="2 um^2/s")._system.species
        == model.with_parameters(A=0.5, D=2)._system.species
    )
    assert model.with_parameters(k=1) == model


def test_a_missing_value_can_be_given_when_the_file_is_read(tmp_path):
    with pytest.raises(bz.ModelError, match="no value"):
        antimony(tmp_path, "J: A => ; k*A; A = 100", counts=True)
    assert end(bz.load(tmp_path / "model.ant", counts=True, parameters={"k": 1}, time=1), "A") == pytest.approx(
        36.788, abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("observable.ant", {"Total": 1}, "'Total' is set by a rule"),
        ("pool-after-set.ant", {"P_inactive": 1}, "'P_inactive' is the rest of a total"),
        ("volume-param.ant", {"Vc": "3 fL"}, "'Vc' sets a size"),
        ("clamp.ant", {"Y": "3 s"}, "give a concentration or a number of molecules"),
        ("clamp.ant", {"Y": -1}, "fewer than none"),
        ("clamp.ant", {"kk1": 1}, "unknown parameter 'kk1'; did you mean 'k1'"),
    ],
)
def test_what_cannot_follow_is_refused_by_name(name, values, words):
    with pytest.raises(bz.ModelError, match=words):
        bz.load(FILES / name, volume=1).with_parameters(**values)


@pytest.mark.parametrize(
    ("name", "frozen", "free"),
    [("pool-after-set.ant", "leak", "total"), ("volume-param.ant", "Vc", "k"), ("forcing-basal.ant", "amp", "basal")],
)
def test_a_converted_copy_refuses_only_what_shaped_it(name, frozen, free):
    model = bz.load(FILES / name, volume=1e-15)
    copy = bz.Model(**tomllib.loads(model.to_toml()))
    assert copy.with_parameters(**{free: 7})._system == model.with_parameters(**{free: 7})._system
    with pytest.raises(bz.ModelError, match=f"'{frozen}' cannot be changed in this copy"):
        copy.with_parameters(**{frozen: 7})


def test_a_converted_copy_sets_a_clamped_species():
    model = bz.load(FILES / "clamp.ant", volume=1e-8)
    copy = bz.Model(**tomllib.loads(model.to_toml()))
    assert (
        copy.with_parameters(X=20)._system
        == model.with_parameters(X=20)._system
        == model.with_parameters(X_level=20)._system
    )
    assert model.with_parameters(X_level=1).with_parameters(X=20) == model.with_parameters(X=20)


def test_a_species_of_a_model_file_is_set_and_swept_by_its_name():
    model = cube(2, {"A": 10, "B": {"concentration": "1 nM", "poisson": True}}, [("A ->", 1)], 1)
    amounts = [
        [s.amount for s in model.with_parameters(**v)._system.species]
        for v in ({"A": 40, "B": 3}, {"A": "1 nM", "B": "7 molecules"})
    ]
    assert amounts == [[40, 24], [pytest.approx(4.8177, abs=1e-4), 7]]
    result, stream = bz.simulate(model, sweep={"A": [5, 50]}, seed=1, samples=2), io.StringIO()
    xr.testing.assert_equal(
        result.counts.sel(A=50, drop=True), bz.simulate(model.with_parameters(A=50), seed=1, samples=2).counts
    )
    result.to_csv(stream)
    assert next(csv.reader(io.StringIO(stream.getvalue()))) == ["replicate", "time", "A@start", "A", "B"]


def test_a_change_that_a_run_in_progress_would_ignore_is_refused():
    model = bz.load(FILES / "pool-after-set.ant", time=1)
    first, simulation = bz.simulate(model, seed=1), bz.Simulation(model, seed=1)
    for values, words in [
        ({"total": 200}, "pool 'P_inactive'"),
        ({"P": 5}, "starting amount"),
        ({"leak": 1}, "pool|other species"),
    ]:
        with pytest.raises(bz.ModelError, match=words):
            simulation.set_parameters(**values)
        with pytest.raises(bz.ModelError, match=words):
            bz.simulate(model, start=first, sweep={name: [value] for name, value in values.items()})
    simulation.set_parameters(k=20)
    simulation.advance(1)
    assert simulation.counts["P"] + simulation.counts["P_inactive"] == 100 and np.isfinite(end(model, "P", start=first))


@pytest.mark.parametrize(
    "path", PUBLISHED or [pytest.param(None, marks=pytest.mark.skip("needs the shared folder"))], ids=str
)
def test_a_published_model_follows_random_changes(path):
    model = bz.load(path, molecules=300)
    outcomes = [outcome for seed in range(4) for outcome in rewriting.follows(path, model, seed)]
    assert rewriting.SAME in outcomes and set(outcomes) <= set(rewriting.OUTCOMES)


TWO_COMPARTMENTS = """
unit substance = 1e-6 mole; compartment c = 2, d = 0.5
species A in c, B in d, $S in d; substanceOnly species N in d
J: A + S -> B + N; k*A*S; k = 1; A = 1; B = 2; S = 1; N = 3; both := A + B
"""


@pytest.mark.parametrize(
    ("name", "value", "bare"), [("B", "4 uM", 4), ("S", "4000 nM", 4), ("N", 5, 5), ("B", 2, 2), ("S", 3, 3)]
)
def test_a_species_is_set_in_its_own_compartment_also_in_a_copy(name, value, bare, tmp_path):
    model = antimony(tmp_path, TWO_COMPARTMENTS, volume=1, time=1e-3)
    right = bz.simulate(antimony(tmp_path, f"{TWO_COMPARTMENTS}{name} = {bare}", volume=1, time=1e-3), engine="ode")
    for one in (model, bz.Model(**tomllib.loads(model.to_toml()))):
        xr.testing.assert_allclose(bz.simulate(one.with_parameters(**{name: value}), engine="ode").counts, right.counts)
        assert one.with_parameters(N="70 molecules")._system.species[2].amount == pytest.approx(70)
        with pytest.raises(bz.ModelError, match="N: the model has it in umol"):
            one.with_parameters(N="1 uM")


def test_a_rule_has_one_meaning_at_every_point_of_a_sweep(tmp_path):
    model = antimony(tmp_path, TWO_COMPARTMENTS, volume=1, time=1e-9)
    assert end(model, "both", sweep={"d": [1, 0.3, 2]}).values == pytest.approx(3)
