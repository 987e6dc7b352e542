"""What each key of an action means, in every engine."""

import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brownzyme as bz

SPECIES = {"A": {"diffusion": 1, "count": 100}, "B": {"diffusion": 1}}


@pytest.fixture(params=["ode", "ssa", "stepped", "hybrid"])
def engine(request):
    return request.param


def acting(*actions, **sections):
    base = {"space": {"size": 1}, "species": SPECIES, "parameters": {"x": 0, "y": 0}, "run": {"time": 4, "samples": 5}}
    return bz.Model(actions=list(actions), **(base | sections))


def course(engine, name, *actions, **sections):
    result = bz.simulate(acting(*actions, **sections), engine=engine, seed=1)
    found = result.counts.sel(species=name) if name in SPECIES else result.variables.sel(variable=name)
    return pytest.approx(found.values[0].tolist(), rel=1e-7, abs=1e-7)


def test_a_sample_at_the_time_of_an_action_is_taken_after_it(engine):
    assert course(engine, "B", {"time": 0, "add": {"B": 5}}, {"time": 4, "add": {"B": 1}}) == [5, 5, 5, 5, 6]
    run = {"time": 0.4, "samples": 5}
    assert course(engine, "B", {"every": 0.1, "add": {"B": 1}}, run=run) == [1, 2, 3, 4, 5]


def test_a_timed_action_happens_at_its_time(engine):
    assert course(engine, "x", {"time": "1234.5 ms", "set": {"x": "time"}}) == [0, 0, 1.2345, 1.2345, 1.2345]


def test_molecules_are_added_removed_converted_and_set(engine):
    actions = [
        {"time": 1, "convert": {"A": "B"}},
        {"time": 2, "set": {"B": "30 molecules"}},
        {"time": 3, "add": {"B": "12 /um^3"}},
        {"time": 4, "remove": ["B"]},
    ]
    assert course(engine, "B", *actions) == [0, 100, 30, 42, 0]


def test_a_condition_acts_each_time_that_it_turns_true(engine):
    assert course(engine, "x", {"when": "sin(2 * pi * time) > 0.999999", "set": {"x": "x + 1"}}) == [0, 1, 2, 3, 4]


def test_a_condition_that_holds_at_the_start_acts_only_if_asked(engine):
    action = {"when": "A > 50", "set": {"x": 1}}
    assert course(engine, "x", action) == [0] * 5 and course(engine, "x", action | {"at_start": True}) == [1] * 5


@pytest.mark.parametrize(("values_at", "value"), [("trigger", 0.5), ("execution", 2.5)])
def test_a_delayed_action_takes_its_values_when_told(engine, values_at, value):
    action = {"when": "time > 0.5", "delay": 2, "set": {"x": "time"}, "values_at": values_at}
    assert course(engine, "x", action) == [0, 0, 0, value, value]


@pytest.mark.parametrize("persistent", [True, False])
def test_an_action_that_is_not_persistent_is_dropped_with_its_condition(engine, persistent):
    action = {"when": "time > 0.5 and time < 1", "delay": 1, "set": {"x": 1}, "persistent": persistent}
    assert course(engine, "x", action) == [0, 0, *[float(persistent)] * 3]


def test_the_higher_priority_goes_first(engine):
    late = {"when": "time > 0.5", "values_at": "execution"}
    actions = [late | {"priority": 1, "set": {"x": "x + 1"}}, late | {"priority": 2, "set": {"x": "10 * x + 5"}}]
    assert course(engine, "x", *actions) == [0, 6, 6, 6, 6]


def test_one_action_sets_off_another(engine):
    actions = [{"time": 1.5, "remove": ["A"]}, {"when": "A < 1", "set": {"x": "time"}}]
    assert course(engine, "x", *actions) == [0, 0, 1.5, 1.5, 1.5]


def test_actions_that_set_each_other_off_for_ever_are_refused(engine):
    actions = [{"when": "x < 1", "set": {"x": 1}, "at_start": True}, {"when": "x > 0", "set": {"x": 0}}]
    with pytest.raises(bz.ModelError, match="set each other off for ever"):
        bz.simulate(acting(*actions), engine=engine)


def test_too_many_repeats_are_refused_before_the_run(engine):
    with pytest.raises(bz.ModelError, match="timed actions"):
        bz.simulate(acting({"every": "1 ns", "add": {"B": 1}}), engine=engine)


@pytest.mark.parametrize("engine", ["stepped", "hybrid"])
def test_an_action_keeps_to_its_place(engine):
    still = {"A": {"diffusion": 0, "count": 1000}, "B": {"diffusion": 0}, "C": {"diffusion": 0}}
    actions = [
        {"time": 1, "convert": {"A": "B"}, "outside": "left"},
        {"time": 2, "add": {"C": 3}, "at": [0.1, 0.2, 0.3]},
    ]
    model = acting(*actions, species=still, regions={"left": {"box": [[0, 0, 0], [0.3, 1, 1]]}})
    result = bz.simulate(model, engine=engine, seed=1, positions=True)
    before, after = result.positions("A", time=0), result.positions("B")
    assert sorted(before[before[:, 0] > 0.3, 0]) == sorted(after[:, 0]) and len(after) > 600
    assert np.allclose(result.positions("C"), [[0.1, 0.2, 0.3]] * 3)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("engine", ["stepped", "hybrid"])
def test_a_condition_reads_a_region(engine):
    species = {"A": {"diffusion": 0.1, "count": 2000, "in": "left"}, "B": {"diffusion": 1}}
    regions = {"left": {"box": [[0, 0, 0], [0.5, 1, 1]]}}
    action = {"when": "A@left < 3000", "set": {"x": "time", "y": "A@left"}}
    model = acting(action, species=species, regions=regions, space={"size": 1, "walls": "reflecting"})
    time, level = bz.simulate(model, engine=engine, replicates=16, seed=1).variables.values[:, -1].mean(axis=0)
    # Half of the excess has left a half of a slab when D t / L^2 = 0.0492.
    assert time == pytest.approx(0.492, rel=0.08) and 2950 < level < 3000


steps = st.fixed_dictionaries(
    {"time": st.floats(0, 1), "convert": st.sampled_from([{"A": "B"}, {"B": "A"}, {"A": "B", "B": "A"}])},
    optional={"share": st.floats(0, 1), "every": st.floats(0.1, 1), "in": st.just("left"), "delay": st.floats(0, 0.5)},
)


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.lists(steps, min_size=1, max_size=4), st.sampled_from(["ode", "ssa", "stepped", "hybrid"]))
def test_conversions_keep_the_total_and_are_written_as_they_were_read(actions, chosen):
    sections = {"regions": {"left": {"box": [[0, 0, 0], [0.3, 1, 1]]}}, "run": {"time": 1, "samples": 4}}
    model = acting(*actions, reactions=[{"equation": "A <-> B", "k": [1, "1 + sin(time)"]}], **sections)
    assert np.allclose(bz.simulate(model, engine=chosen, seed=1).counts.sum("species"), 100)
    assert bz.Model(**tomllib.loads(model.to_toml()))._system == model._system


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ({"set": {"x": 1}}, "action 1: give either 'time'"),
        ({"time": 1, "when": "A > 1", "set": {"x": 1}}, "give either 'time'"),
        ({"time": 1}, "it does nothing"),
        ({"time": -1, "set": {"x": 1}}, "action 1, time"),
        ({"time": "1 um", "set": {"x": 1}}, "action 1, time"),
        ({"every": 0, "set": {"x": 1}}, "action 1, every"),
        ({"time": "x", "set": {"x": 1}}, "action 1, time"),
        ({"time": 1, "set": {"z": 1}}, "'z' is no parameter, variable or species"),
        ({"time": 1, "add": {"a": 1}}, "unknown species 'a'"),
        ({"time": 1, "add": {"A": -1}}, "is not between 0"),
        ({"time": 1, "add": {"A": "2 * B"}}, "use 'set'"),
        ({"time": 1, "remove": ["A"], "share": 2}, "between 0 and 1"),
        ({"time": 1, "remove": ["A"], "in": "nowhere"}, "nowhere"),
        ({"time": 1, "remove": ["A"], "convert": {"A": "B"}}, "listed twice"),
        ({"time": 1, "remove": ["A"], "persistent": False}, "is for an action with a condition"),
        ({"name": "dose", "when": "C > 1", "remove": ["A"]}, r"action 1 \(dose\), when"),
        ({"time": 1, "sett": {"x": 1}}, "'set'"),
    ],
)
def test_a_faulty_action_is_named(action, message):
    with pytest.raises(bz.ModelError, match=message):
        acting(action)


def test_a_rate_that_turns_negative_is_split_or_refused_and_never_cut_off(engine):
    reactions = [{"equation": "A -> B", "rate": "20 * sin(pi * time / 2)"}]
    result = bz.simulate(acting(reactions=reactions), engine=engine, replicates=50, seed=1)
    assert result.counts.sel(species="B", time=3).mean() == pytest.approx(40 / np.pi, abs=3.5)


@pytest.mark.parametrize("parts", [3, 7, 30, 101])
def test_a_period_that_is_no_decimal_still_comes_before_its_samples(engine, parts):
    run = {"time": 1, "samples": parts + 1}
    assert course(engine, "B", {"every": f"1 / {parts}", "add": {"B": 1}}, run=run) == list(range(1, parts + 2))


@pytest.mark.parametrize("engine", ["ssa", "stepped"])
@pytest.mark.parametrize("condition", ["B >= 20 molecules", "19 molecules < B and time > 0", "B >= limit"])
def test_a_condition_may_count_molecules(engine, condition):
    sections = {"space": {"size": 3}, "units": {"concentration": "nM"}, "reactions": [{"equation": "-> B", "k": "x"}]}
    sections["parameters"] = {"x": 100, "limit": "20 molecules"}
    assert course(engine, "B", {"when": condition, "set": {"x": 0}}, **sections) == [0, 20, 20, 20, 20]


def test_setting_a_species_in_a_non_uniform_space_says_where_its_molecules_go():
    model = acting({"name": "more", "time": 1, "set": {"A": "2 * A"}}, space={"size": 1, "walls": "absorbing"})
    assert any("over the whole space" in line and "more" in line for line in bz.simulate(model, engine="ode").warnings)


@pytest.mark.slow
def test_actions_that_come_ever_faster_end_the_ode_with_a_message():
    action = {"when": "A < 50", "set": {"A": 100, "x": "2 * x"}}
    model = acting(action, parameters={"x": 0.5}, reactions=[{"equation": "A ->", "k": "x"}])
    result = bz.simulate(model, engine="ode")
    assert np.isnan(result.counts[0, 3:]).all() and "too fast for time to pass at t = 2.773" in result.warnings[-1]


def test_keep_takes_a_concentration():
    model = bz.Model(
        space={"size": 1, "walls": "reflecting"},
        regions={"bath": {"box": [[0, 0, 0], [0.1, 1, 1]]}},
        species={"A": {"diffusion": 0}},
        actions=[{"time": 0.5, "keep": {"A": "10 uM"}, "in": "bath"}],
    )
    assert bz.simulate(model, time=1, seed=1).counts[0, -1, 0] == 602
