"""Curated BioModels against libroadrunner, and the SBML discrete stochastic test suite (DSMTS)."""

from pathlib import Path

import numpy as np
import pytest

import brownzyme as bz
from brownzyme._engines.well_mixed.ode import solve
from brownzyme._model.expressions import tree as ex
from validation.studies.published import suite_scores

libsbml = pytest.importorskip("libsbml")

ROOT = Path(__file__).parents[3]
SHARED = Path(__file__).parents[4] / "shared"
DURATIONS = {3: 100, 10: 9000, 12: 1000, 16: 72, 27: 1000, 33: 60, 48: 120}
"""The length of the run of each BioModel, in its own unit of time."""


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the reference file shared/{name} is not beside the checkout")
    return SHARED / name


def with_outputs(model, amounts):
    found = dict(zip(model.species, np.moveaxis(amounts, -1, 0), strict=True))
    levels = {name: count / model.volume for name, count in found.items()}
    for name, law in model._system.outputs.items():
        found[name] = np.broadcast_to(ex.evaluate(law, levels) * model.volume, amounts.shape[:-1])
    return found


def in_own_units(model, duration):
    units = model._system.units
    amounts = solve(model._system, np.linspace(0, duration * units.scale.time, 201)).amounts
    molecules = model.volume * units.scale.concentration
    return {name: n / molecules * units.display.get(name, 1) for name, n in with_outputs(model, amounts).items()}


def biomodel(number):
    return shared(f"biomodels/BIOMD{number:010}.xml")


@pytest.mark.parametrize("number", DURATIONS)
def test_the_ode_agrees_with_libroadrunner(number):
    roadrunner = pytest.importorskip("roadrunner")
    path = biomodel(number)
    document = libsbml.readSBMLFromFile(str(path))
    as_amount = {s.getId(): s.getHasOnlySubstanceUnits() for s in document.getModel().getListOfSpecies()}
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-16
    theirs = runner.simulate(0, DURATIONS[number], 201, [s if amount else f"[{s}]" for s, amount in as_amount.items()])
    ours = in_own_units(bz.load(path, molecules=2000), DURATIONS[number])
    for name, curve in zip(as_amount, np.array(theirs).T, strict=True):
        assert np.abs(ours[name] - curve).max() <= 1e-4 * np.abs(curve).max(), name


def test_the_mitotic_oscillator_gets_its_inactive_forms():
    model = bz.load(biomodel(3), molecules=2000)
    assert model.species == ("C", "M", "X", "M_inactive", "X_inactive")
    assert not any("-" in reaction["rate"] for reaction in model._source["reactions"])


def test_our_clock_is_the_curated_one():
    ours = in_own_units(bz.load(ROOT / "examples/circadian.toml"), 72)
    theirs = in_own_units(bz.load(biomodel(16), molecules=2000), 72)
    for name, other in {"M": "M", "P0": "P0", "P1": "P1", "P2": "P2", "PN": "Pn", "PER": "Pt"}.items():
        assert ours[name] == pytest.approx(theirs[other], rel=1e-6)


def test_our_clock_has_the_published_period():
    times = np.linspace(0, 240, 24_001)
    mrna = solve(bz.load(ROOT / "examples/circadian.toml")._system, 3600 * times).amounts[:, 0]
    peaks = times[1:-1][(mrna[1:-1] > mrna[:-2]) & (mrna[1:-1] > mrna[2:])]
    assert peaks[-1] - peaks[-2] == pytest.approx(23.7, abs=0.05)


@pytest.mark.slow
def test_gillespie_passes_the_stochastic_suite():
    """The rule is |Z| < 3 and |Y| < 5 at every time, from at least 1,000 replicates.

    The suite expects a correct simulator to fail up to three tests of Z and six of Y in a complete run. Neighbouring
    times fail together, so failures are counted by case. A failure of the mean must also be one that chance explains:
    among about 2,200 values of Z, one beyond 4.5 has a probability below 2%.
    """
    worst = {case: suite_scores(shared("dsmts").parent, case, 1000, "ssa") for case in range(1, 40)}
    means = {case: z for case, (z, _) in worst.items() if not z < 3}
    spreads = {case: y for case, (_, y) in worst.items() if not y < 5}
    assert len(means) <= 3 and all(z < 4.5 for z in means.values()), means
    assert len(spreads) <= 6, spreads


def test_the_suite_sees_a_rate_that_is_wrong_by_two_percent():
    assert suite_scores(shared("dsmts").parent, 1, 1000, "ssa", {"Mu": 1.02 * 0.11})[0] > 4.5


@pytest.mark.slow
@pytest.mark.parametrize("case", [28, 29, 32, 33])
@pytest.mark.parametrize("particles", ["auto", "stepped"])
def test_the_cases_with_events_pass_as_particles(case, particles):
    z, y = suite_scores(shared("dsmts").parent, case, 1000, particles)
    assert z < 3 and y < 5
