"""Models that change in time, at their defaults, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import agrees, follows, same_mean

import brownzyme as bz
from validation.judge import Estimate

STOCHASTIC = ["ssa", "stepped", "hybrid"]


def model(species, reactions, time, samples=5, size=2, **sections):
    species = {name: {"diffusion": 10} | ({"count": n} if isinstance(n, int) else n) for name, n in species.items()}
    reactions = [{"equation": equation, "rate": rate} for equation, rate in reactions]
    sections = {"space": {"size": size}, "run": {"time": time, "samples": samples}} | sections
    return bz.Model(species=species, reactions=reactions, **sections)


def counts(model, engine, replicates, name):
    return bz.simulate(model, engine=engine, replicates=replicates, seed=1).counts.sel(species=name).values


def lies_on(model, name, expected, engine, replicates, sharp):
    found = counts(model, engine, 1 if engine == "ode" else replicates, name)
    if engine == "ode":
        return np.allclose(found[0, 1:], expected[1:], rtol=1e-6, atol=1e-6)
    return all(
        agrees(Estimate.mean_of(found[:, i]), expected[i], sharp * max(expected)) for i in range(1, len(expected))
    )


def forced_mean(t, k, w, g):
    """Return the solution of dA/dt = k (1 + sin w t) - g A, from A = 0."""
    decay = np.exp(-g * t)
    return k / g * (1 - decay) + k * (g * np.sin(w * t) - w * np.cos(w * t) + w * decay) / (g**2 + w**2)


@pytest.mark.parametrize("engine", ["ode", *STOCHASTIC])
def test_a_forced_birth_and_death(engine):
    forced = model({"A": 0}, [("-> A", "50 * (1 + sin(7 * time))"), ("A ->", "2 * A")], 2, samples=6)
    assert lies_on(forced, "A", forced_mean(np.linspace(0, 2, 6), 400, 7, 2), engine, 400, 0.02)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("engine", STOCHASTIC)
def test_a_forced_count_is_poisson(engine):
    forced = model({"A": 0}, [("-> A", "1 + sin(7 * time)"), ("A ->", "2 * A")], 2, samples=2)
    assert follows(counts(forced, engine, 3000, "A")[:, -1], stats.poisson(forced_mean(2, 8, 7, 2)).pmf(range(40)))


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("engine", ["ode", *STOCHASTIC])
@pytest.mark.parametrize(("before", "after"), [(0.002, 0.02), (0, 0.02), (0.02, 0.001)])
def test_a_pair_whose_constant_jumps(engine, before, after):
    actions, t = [{"time": 0.7, "set": {"k": after}}], np.linspace(0, 2, 5)
    pair = model({"A": 1000, "B": 400}, [("A + B -> B", "k * A * B")], 2, parameters={"k": before}, actions=actions)
    expected = 1000 * np.exp(-50 * (before * t.clip(max=0.7) + after * (t - 0.7).clip(0)))
    assert lies_on(pair, "A", expected, engine, 80, 0.012)


def test_recovery_after_bleaching_a_sphere(engine):
    actions = [{"time": 0.01, "convert": {"F": "Dark"}, "in": "spot"}]
    regions = {"spot": {"sphere": {"centre": [3, 3, 3], "radius": 1}}}
    run = {"times": [0, 0.01, 0.013, 0.03, 0.06]}
    cell = model({"F": 20_000, "Dark": 0}, [], 1, size=6, regions=regions, actions=actions, run=run)
    found = bz.simulate(cell, engine=engine, replicates=40, seed=1).region_counts.sel(region="spot", species="F").values
    full, x = 20_000 / 216 * 4 * math.pi / 3, 1 / np.sqrt(10 * (np.array(run["times"][2:]) - 0.01))
    # The share of a ball's molecules that are in it again, with x = R / sqrt(D t).
    stayed = special.erf(x) + (np.exp(-(x**2)) * (x**2 - 2) + 2 - 3 * x**2) / (math.sqrt(math.pi) * x**3)
    assert not found[:, 1].any()
    for column, expected in zip(found.T[[0, 2, 3, 4]], [full, *(full * (1 - stayed))], strict=True):
        assert agrees(Estimate.mean_of(column), expected, 0.04 * full)


PULSES = ["if(time > {t} and time < {t} + 0.001, 1000, 0)", "1000 / sqrt(pi) * exp(-((time - {t}) / 0.001)^2)"]


@pytest.mark.parametrize("engine", ["ode", *STOCHASTIC])
@pytest.mark.parametrize("shape", PULSES, ids=["square", "smooth"])
def test_a_short_pulse_between_two_samples_is_not_stepped_over(engine, shape):
    pulsed = model({"A": 500}, [("A ->", shape.format(t=37) + " * A")], 100, samples=2, size=1)
    assert lies_on(pulsed, "A", [500, 500 / math.e], engine, 24, 0.025)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("shape", PULSES, ids=["square", "smooth"])
def test_nor_is_a_pulse_in_a_pairs_constant(engine, shape):
    """The whole run takes the pulse's step, so it is a shorter one."""
    species = {"A": {"count": 500, "diffusion": 300}, "B": {"count": 500, "diffusion": 300}}
    pulsed = model(species, [("A + B -> B", shape.format(t=0.037) + " * A * B / 500")], 0.1, samples=2, size=1)
    assert lies_on(pulsed, "A", [500, 500 / math.e], engine, 24, 0.025)


@pytest.mark.parametrize("engine", ["ode", *STOCHASTIC])
def test_a_constant_inside_a_saturating_law_may_change(engine):
    def change(t, s):
        return -8 * 100 * s / 8 / (20 * (1 + 9 * t) + s / 8)

    inhibited = model({"S": 2000, "E": 80}, [("E + S -> E", "10 * E * S / (20 * (1 + 9 * time) + S)")], 2)
    expected = integrate.solve_ivp(change, (0, 2), [2000], t_eval=np.linspace(0, 2, 5), rtol=1e-10).y[0]
    assert lies_on(inhibited, "S", expected, engine, 24, 0.015)


@pytest.mark.parametrize("engine", ["ode", *STOCHASTIC])
def test_a_variable_and_the_molecules_drive_each_other(engine):
    variables = {"V": {"start": 0, "rate": "A"}}
    loop = model({"A": 0}, [("-> A", "100 - V"), ("A ->", "2 * A")], 2, variables=variables)
    t = np.linspace(0, 2, 5)
    assert lies_on(loop, "A", 800 * t * np.exp(-t), engine, 100, 0.03)
    found = bz.simulate(loop, engine=engine, replicates=100, seed=1).variables.sel(variable="V").mean("replicate")
    assert found.values == pytest.approx(100 * (1 - (1 + t) * np.exp(-t)), abs=1)


@pytest.mark.parametrize("engine", STOCHASTIC)
def test_a_variable_follows_each_event(engine):
    """The time that one molecule lives is exponential, however long the step."""
    watch = model({"A": 1}, [("A ->", "A")], 30, samples=2, size=1, variables={"age": {"rate": "A"}})
    ages = bz.simulate(watch, engine=engine, replicates=1000, seed=1).variables.values[:, -1, 0]
    assert stats.kstest(ages, "expon").pvalue > 6e-5


@pytest.mark.parametrize("engine", STOCHASTIC)
def test_a_condition_is_seen_at_the_event_that_makes_it_true(engine):
    actions = [{"when": "A >= 20", "set": {"k": 0, "stopped": "time"}}]
    filling = model({"A": 0}, [("-> A", "k")], 5, 2, 1, parameters={"k": 100, "stopped": 0}, actions=actions)
    result = bz.simulate(filling, engine=engine, replicates=500, seed=1)
    assert (result.counts.values[:, -1] == 20).all()
    assert stats.kstest(result.variables.sel(variable="stopped")[:, -1], stats.gamma(20, scale=0.01).cdf).pvalue > 6e-5


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("engine", ["ode", *STOCHASTIC])
def test_repeated_doses(engine):
    actions, t = [{"time": 0.13, "every": 0.4, "add": {"A": 300}}], np.linspace(0, 2, 5)
    dosed = model({"A": 0}, [("A ->", "3 * A")], 2, actions=actions)
    since = t[:, None] - np.arange(0.13, 2, 0.4)
    assert lies_on(dosed, "A", (300 * np.exp(-3 * since) * (since >= 0)).sum(axis=1), engine, 200, 0.015)


@pytest.mark.parametrize("engine", ["ode", *STOCHASTIC])
def test_a_fractional_stoichiometry_is_right_in_the_mean(engine):
    split = model({"A": 1000, "B": 0}, [("A -> 1.3 B", "A")], 2)
    assert lies_on(split, "B", 1300 * -np.expm1(-np.linspace(0, 2, 5)), engine, 100, 0.012)


@pytest.mark.parametrize("engine", ["ode", *STOCHASTIC])
def test_so_is_one_that_is_far_below_a_rounding(engine):
    tiny = model({"A": 1000}, [("0.000000000000000001 A ->", "1e18 * A")], 2)
    assert lies_on(tiny, "A", 1000 * np.exp(-np.linspace(0, 2, 5)), engine, 100, 0.012)


def test_a_time_dependent_law_may_be_negative_between_whole_counts(engine):
    laws = [("-> A", "10"), ("2 A -> B", "(1 + sin(time)) * A * (A - 1) / 2")]
    ours, theirs = (counts(model({"A": 0, "B": 0}, laws, 2, size=1), one, 400, "B")[:, -1] for one in (engine, "ssa"))
    assert same_mean(ours, theirs)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    "law",
    [
        "200 * x * S / (100 + x * S)",
        "200 * (x * S / 100) / (1 + x * S / 100 + (x * S / 200)^2)",
        "20 * x * E * S / (100 * x + S)",
        "20 * E * S / x / (100 + S / x)",
        "if(x > 0.5, x * S / (1 + S / 100), S / (1 + x * S / 100))",
    ],
)
def test_one_constant_may_both_multiply_a_law_and_stand_inside_it(engine, law):
    equation, actions = "E + S -> E" if "E" in law else "S ->", [{"time": 0.7, "set": {"x": 0.2}}]
    changing = model({"S": 3000, "E": 80}, [(equation, law)], 2, parameters={"x": 1}, actions=actions)
    assert lies_on(changing, "S", counts(changing, "ode", 1, "S")[0], engine, 24, 0.015)
