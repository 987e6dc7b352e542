"""Events, rate rules and time in imported files, against libroadrunner."""

import re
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


@pytest.mark.parametrize(
    ("formula", "right"), [("floor(A / 7)", 42), ("ceil(A / 3)", 100), ("rem(A, 7)", 6), ("quotient(A, 4)", 75)]
)
def test_an_event_may_round_a_count(formula, right, tmp_path):
    text = "substanceOnly species N in c = 300; at (time > 0.5): N = " + formula.replace("A", "N")
    model = bz.load(written(tmp_path, text), counts=True, time=1)
    assert bz.simulate(model, engine="ssa", seed=1).counts.sel(species="N")[0, -1] == right


def annotated(folder, tag, meaning, use):
    """Return a file with a function f(x) = x, which libSBML's converters have annotated as something else."""
    path = written(folder, f"function f(x) x end; {use}")
    note = f'<annotation><{tag} xmlns="http://sbml.org/annotations/{tag}" definition="{meaning}"/></annotation>'
    path.write_text(re.sub(r"(<functionDefinition [^>]*>)", rf"\1{note}", path.read_text()))
    return bz.load(path, counts=True, time=2)


def test_a_function_that_is_annotated_as_a_random_draw_is_refused(tmp_path):
    with pytest.raises(bz.ModelError, match="'f' is a random draw"):
        annotated(tmp_path, "distribution", "http://en.wikipedia.org/wiki/Exponential_distribution", "k = f(3)")


def test_a_function_that_is_annotated_as_a_derivative_is_one(tmp_path):
    use = "var x = 0; at (f(A) > -75): x = time"
    model = annotated(tmp_path, "symbols", "http://en.wikipedia.org/wiki/Derivative", use)
    assert float(bz.simulate(model, engine="ode").variables.sel(variable="x")[0, -1]) == pytest.approx(2 * np.log(2))
