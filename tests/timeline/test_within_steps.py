"""An action with a condition or a delay falls within a step. It must do what the same action does at a set time."""

import numpy as np
import pytest

import brownzyme as bz
from validation.judge import Estimate
from validation.references.continuum import solve

SPOT = {"spot": {"sphere": {"radius": 0.6}}}
NUCLEUS = {"spot": {"sphere": {"radius": 1}, "membrane": {"A": 0.3}}}
CASES = {
    "release": (0, 1, SPOT, "reflecting", {"convert": {"A": "B"}}),
    "fixation": (0.1, 0, SPOT, "reflecting", {"convert": {"A": "B"}}),
    "trapping": (2, 2, NUCLEUS, "reflecting", {"convert": {"A": "B"}}),
    "a dose at a point": (0, 0.1, SPOT, "reflecting", {"add": {"B": 4000}, "at": [0, 0, 0]}),
    "a dose between absorbing walls": (0, 0.3, SPOT, "absorbing", {"add": {"B": 4000}}),
}


def model(name, trigger, **sections):
    first, second, regions, walls, action = CASES[name]
    species = {"A": {"diffusion": first, "count": 4000, "in": "spot"}, "B": {"diffusion": second}}
    space, actions = {"shape": "sphere", "radius": 2, "walls": walls}, [action | trigger]
    return bz.Model(space=space, regions=regions, species=species, actions=actions, run={"times": [2, 100]}, **sections)


def near(values, expected):
    found = Estimate.mean_of(values)
    return abs(found.value - expected) <= 0.02 * expected + 4 * found.error < 0.15 * expected


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize("trigger", [{"when": "time >= 1.1"}, {"time": 1, "delay": 0.1}], ids=["condition", "delay"])
@pytest.mark.parametrize("name", CASES)
def test_it_finds_the_molecules_where_they_are(name, trigger, engine):
    answer = solve(model(name, {"time": 1.1}), "r", [2], cells=100)
    result = bz.simulate(model(name, trigger), engine=engine, replicates=24, seed=1).region_counts
    assert near(result.sel(region="spot", species="B", time=2).values, answer.count("B", "spot")[0])


def test_its_values_read_them_where_they_are(engine):
    estimate = model("fixation", {"when": "time >= 1.1", "set": {"seen": "A@spot"}}, parameters={"seen": 0})
    expected = solve(model("fixation", {"time": 5}), "r", [1.1], cells=100).count("A", "spot")[0]
    seen = bz.simulate(estimate, engine=engine, replicates=12, seed=1).variables.values[:, -1, 0]
    assert near(seen * 4 / 3 * np.pi * 0.6**3, expected)
