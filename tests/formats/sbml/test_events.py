"""Events, rate rules and time in imported files, against libroadrunner."""

import tomllib

import numpy as np
import pytest

import brownzyme as bz
from brownzyme._cli.main import main

antimony, roadrunner = pytest.importorskip("antimony"), pytest.importorskip("roadrunner")

BASE = "compartment c = 2; species A in c = 300, B in c = 0; J: A -> B; k * A * c; k = 0.5\n"
FILES = {
    "a dose": "at (time > 1.1): A = A + 200",
    "a jump": "at (time >= 1.1): k = 2",
    "a threshold": "at (A < 200): A = 300",
    "at the start": "at (A > 0), t0=false: B = 50",
    "a delay": "at 0.7 after (B > 100): A = B",
    "late values": "at 0.7 after (B > 100), fromTrigger=false: A = B",
    "dropped": "at 2 after (A < 250 && A > 200), persistent=false: A = 0",
    "priorities": "at (time > 1.1), priority=1, fromTrigger=false: k = k + 1\n"
    "at (time > 1.1), priority=2, fromTrigger=false: k = 3 * k",
    "a rate rule": "k' = 0.001 * B - k",
    "a species with a rate rule": "species X in c = 1; X' = 0.01 * A - X; R: B -> ; X * B * c",
    "time in a rule": "f := 1 + sin(3 * time); R: -> A; 100 * f",
    "rateOf": "x' = 0.3; x = 0; R: -> A; 100 * rateOf(x)",
    "more functions": "R: -> A; 30 * (arctan(time) + arcsinh(time) + sech(time) + factorial(floor(time)))",
    "a fraction": "R: B -> 1.5 A; B * c",
}


def written(folder, text):
    antimony.clearPreviousLoads()
    assert antimony.loadAntimonyString(BASE + text) >= 0, antimony.getLastError()
    (folder / "m.xml").write_text(antimony.getSBMLString(antimony.getMainModuleName()))
    return folder / "m.xml"


@pytest.mark.parametrize("name", FILES)
def test_the_ode_is_libroadrunners_and_the_particles_follow_ssa(name, tmp_path, capsys):
    path = written(tmp_path, FILES[name])
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-12
    theirs, model = np.array(runner.simulate(0, 3.7, 6, ["A", "B"])), bz.load(path, counts=True, time=3.7)
    ode, ssa, particles = (
        bz.simulate(model, engine=engine, replicates=count, samples=6, seed=1).counts.sel(species=["A", "B"]).values
        for engine, count in (("ode", 1), ("ssa", 100), ("auto", 25))
    )
    assert ode[0] == pytest.approx(theirs, rel=1e-5, abs=1e-4)
    assert np.all(np.abs(particles.mean(0) - ssa.mean(0)) <= 4 * ssa.std(0) * np.sqrt(1 / 100 + 1 / 25) + 1e-9)
    capsys.readouterr()
    assert main(["convert", str(path), "--counts", "--time", "3.7"]) == 0
    assert bz.Model(**tomllib.loads(capsys.readouterr().out))._system == model._system


@pytest.mark.parametrize(("name", "note"), [("a species with a rate rule", "continuous"), ("a fraction", "mean")])
def test_the_user_is_told(name, note, tmp_path):
    model = bz.load(written(tmp_path, FILES[name]), counts=True, time=1)
    assert any(note in line for line in bz.simulate(model, engine="ssa").warnings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("c' = 1", "size that changes"),
        ("at (time > 1): c = 3", "size that changes"),
        ("R: -> A; delay(B, 1)", "delay"),
        ("var y; y = 1; 0 = y - A", "algebraic"),
    ],
)
def test_what_stays_refused_is_named(text, cause, tmp_path):
    with pytest.raises(bz.ModelError, match=cause):
        bz.load(written(tmp_path, text), counts=True)
