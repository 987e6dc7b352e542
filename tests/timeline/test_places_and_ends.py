"""Actions that end, counts that are kept, and places outside several membranes."""

import math

import pytest

import brownzyme as bz

ENGINES = ["stepped", "hybrid", "ssa", "ode"]
REGIONS = {
    "left": {"sphere": {"centre": [1, 1, 1], "radius": 0.9}, "membrane": {}},
    "right": {"sphere": {"centre": [3, 1, 1], "radius": 0.9}, "membrane": {}},
    "middle": {"box": [[1.9, 0, 0], [2.1, 2, 2]]},
}


def model(species, **sections):
    space = {"size": [4, 2, 2], "walls": "reflecting"}
    return bz.Model(
        space=space, regions=REGIONS, species={"A": {"diffusion": 0} | species}, run={"time": 1}, **sections
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_an_action_repeats_until_its_end(engine):
    actions = [{"time": 0.1, "every": 0.1, "until": 0.3, "add": {"A": 2}}]
    assert bz.simulate(model({}, actions=actions), engine=engine).counts[0, -1, 0] == pytest.approx(6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("kept", "left"), [(30, 30), (300, 300), ([50, 200], 100), ([0, 60], 60)])
def test_a_count_is_kept_in_its_place_alone(engine, kept, left):
    actions = [{"time": 0, "add": {"A": 7}, "in": "right"}, {"time": 0.5, "keep": {"A": kept}, "in": "left"}]
    result = bz.simulate(model({"count": 100, "in": "left"}, actions=actions), engine=engine)
    assert result.region_counts[0, -1, :2, 0].values == pytest.approx([left, 7])


def test_those_that_are_kept_stay_where_they_are():
    result = bz.simulate(model({"count": 50}, actions=[{"time": 0.5, "keep": {"A": 20}}]), positions=True)
    before, after = ({*map(tuple, result.positions("A", time=time))} for time in (0, 1))
    assert len(after) == 20 and after < before


@pytest.mark.parametrize("engine", ENGINES[:2])
def test_a_place_may_lie_outside_several_membranes(engine):
    place = {"outside": ["left", "middle", "right"]}
    reactions, actions = [{"equation": "-> A", "k": 500} | place], [{"time": 0.5, "add": {"A": 1000}} | place]
    result = bz.simulate(model({"count": 1000} | place, reactions=reactions, actions=actions), engine=engine, seed=1)
    made = 500 * (16 - 0.8 - 8 / 3 * math.pi * 0.9**3)
    assert not result.region_counts.any() and result.counts[0, -1, 0] == pytest.approx(2000 + made, abs=4 * made**0.5)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        ({"time": 1, "until": 2, "add": {"A": 1}}, "give 'every'"),
        ({"time": 1, "every": 1, "until": 0.5, "add": {"A": 1}}, "never happen"),
        ({"time": 1, "keep": {"A": [3, 2]}}, "backwards"),
        ({"time": 1, "keep": {"A": 3}, "at": [1, 1, 1]}, "use 'in'"),
        ({"time": 1, "keep": {"A": 3}, "outside": ["left", "top"]}, "unknown region 'top'"),
    ],
)
def test_a_fault_is_named(action, words):
    with pytest.raises(bz.ModelError, match=words):
        model({}, actions=[action])
