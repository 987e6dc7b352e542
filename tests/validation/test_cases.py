"""Small forms of the hard cases and the examples, at their defaults, against an independent answer."""

import math
from dataclasses import replace
from functools import partial

import pytest
from support import ROOT

import brownzyme as bz
from validation.references.answers import equation, master_equation, simulated
from validation.studies.cases import CASES
from validation.studies.examples import EXAMPLES
from validation.tools.harness import cube
from validation.tools.measures import count, spread
from validation.tools.trials import Trial, conduct, edited


def small(trial, sharp, replicates=8, time=None, **changes):
    """Return a small form of a case. `sharp` bounds the margin, so that a fault of that size would show."""
    model = edited(trial.model, **changes | ({"run": {"time": time}} if time else {}))
    return replace(trial, model=model, replicates=replicates), sharp


def cases(*rows):
    return {name: small(CASES[name], sharp, **changes) for name, sharp, changes in rows}


def amounts(**counts):
    return {name: {"count": n} for name, n in counts.items()}


FASTER_FEED = [{"equation": "-> S", "k": 1280}, {"equation": "E + S -> E", "k": "k"}]
SLAB = {"spot": {"box": [[2.25, 0, 0], [2.75, 5, 5]]}}
IN_BOTH_ENGINES = cases(
    ("few-enzymes", 0.25, {"time": 0.3, "replicates": 36}),
    ("dimer", 0.2, {"time": 1, "replicates": 24}),
    ("one-point", 0.25, {"time": 10, "replicates": 12}),
    ("granule, immobile", 0.35, {}),
    ("capture, added", 0.1, {}),
    ("capture, from a saved state", 0.1, {}),
    ("wall-enzyme", 0.12, {"replicates": 32}),
    ("receptor", 0.06, {"replicates": 16}),
    ("septum", 0.07, {}),
)
IN_ONE_ENGINE = cases(
    ("enzyme", 0.04, {"replicates": 64}),
    ("enzyme, followed", 0.06, {"replicates": 16}),
    ("enzyme, spread", 0.12, {"run": {"time": 0.3, "samples": 2}, "replicates": 800}),
    ("enzyme, followed spread", 0.12, {"run": {"time": 0.3, "samples": 2}, "replicates": 800}),
    ("few-enzymes, spread", 0.15, {"run": {"time": 0.1, "samples": 2}, "replicates": 600}),
    ("few-enzymes, followed spread", 0.15, {"run": {"time": 0.1, "samples": 2}, "replicates": 600}),
    # A smaller cell settles sooner.
    ("cluster", 0.15, {"run": {"time": 3, "samples": 9}, "space": {"radius": 0.5}, "reactions": FASTER_FEED}),
    ("neck", 0.15, {"species": amounts(A=1000)}),
    ("neck, 11 samples", 0.15, {"species": amounts(A=1000)}),
    ("rod, 11 samples", 0.055, {"replicates": 16}),
    ("rod, 3 samples", 0.12, {"species": amounts(A=2000)}),
    ("fisher", 0.35, {"time": 1.5}),
    ("two-modes", 0.15, {"space": {"size": 5}, "species": amounts(A=1500, S=125_000), "regions": SLAB}),
    ("granule", 0.2, {}),
    ("granule, Km of 40 nM", 0.12, {"replicates": 12}),
    ("cortex", 0.22, {"run": {"time": 20, "samples": 3}, "replicates": 24, "species": amounts(A=300, B=300)}),
    ("morphogen", 0.13, {"time": 16}),
    ("calcium", 0.2, {"time": 0.002}),
    ("frap", 0.2, {"time": 2, "space": {"radius": 2}}),
)
SHIPPED = {
    "starter": small(EXAMPLES["starter"], 0.04),
    "circadian.toml": small(EXAMPLES["circadian.toml"], 0.06, 24, time="4 h"),
    "enzyme.toml": small(EXAMPLES["enzyme.toml"], 0.04),
    "explicit-enzyme.toml": small(EXAMPLES["explicit-enzyme.toml"], 0.04, time=3),
    "frap.toml": small(EXAMPLES["frap.toml"], 0.04, time=4),
    "gene.toml": small(EXAMPLES["gene.toml"], 0.15, 16, time="1 h"),
    "gradient.toml": small(EXAMPLES["gradient.toml"], 0.04, time=3),
    "min.toml": small(EXAMPLES["min.toml"], 0.06, time=1),
    "polarity.toml": small(EXAMPLES["polarity.toml"], 0.05, time=2),
    "spine.toml": small(replace(EXAMPLES["spine.toml"], reference=partial(equation, spacing=0.08)), 0.08, time="4 ms"),
    "switch.ant": small(EXAMPLES["switch.ant"], 0.1),
}


def margins_of_passing(trial, engine="auto"):
    outcome = conduct(trial, engine)
    assert not [str(found) for found in outcome.checks if not found.passed], outcome.findings
    return [found.margin / found.scale for found in outcome.checks]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", IN_BOTH_ENGINES)
def test_a_cheap_case_is_right_in_each_engine(name, engine):
    trial, sharp = IN_BOTH_ENGINES[name]
    assert max(margins_of_passing(trial, engine)) <= sharp


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", IN_ONE_ENGINE)
def test_a_case_is_right_at_its_defaults(name):
    trial, sharp = IN_ONE_ENGINE[name]
    assert max(margins_of_passing(trial)) <= sharp


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_model_lies_on_an_independent_answer(name):
    trial, sharp = SHIPPED[name]
    # Its rarest species is always noisy, so only the sharpest measure is bounded.
    assert min(margins_of_passing(trial)) <= sharp


def test_no_case_and_no_example_is_left_out():
    assert {*IN_BOTH_ENGINES, *IN_ONE_ENGINE} == set(CASES)
    assert {path.stem for path in (ROOT / "validation/cases").glob("*.toml")} <= {name.split(",")[0] for name in CASES}
    models = (path.name for path in (ROOT / "examples").iterdir() if path.suffix in (".toml", ".ant"))
    assert set(SHIPPED) == set(EXAMPLES) == {"starter", *models}


@pytest.mark.parametrize(
    ("rate", "size", "moved", "may_warn", "passes"),
    [
        (1000, 0, "A", False, True),
        (1200, 0.2, "A", False, False),
        (1200, 0.2, "A", True, True),
        (1200, 0.2, "B", True, False),
        (1200, 0.12, "A", True, False),
        (1200, 0, "A", True, False),
    ],
)
def test_only_a_finding_of_its_size_about_its_count_excuses_a_difference(rate, size, moved, may_warn, passes):
    def warned(model, **options):
        answer = simulated(model, **options)
        answer.result._header.findings.append(bz.Finding("step", "", size=size, species=(moved,)))
        return answer

    def reference(_):
        return master_equation(cube(1, {"A": 0}, [("-> A", 1000)], 1), 200)

    model = cube(1, {"A": 0}, [("-> A", rate)], 1)
    (found,) = conduct(Trial(model, reference, [count("A")], 200, may_warn, warned), "ssa").checks
    assert found.passed == passes


def test_a_spread_is_a_standard_deviation():
    found = spread("A").read(master_equation(cube(1, {"A": 0}, [("-> A", 400)], 1)))
    assert abs(found.value - math.sqrt(400)) <= 4 * found.error < 1
