"""Anchored reactions beside an absorbing wall, a permeable membrane and a sticky patch, and the laws that they read."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc, eval_legendre, spherical_kn
from support import agrees

import brownzyme as bz
from brownzyme._runs.plan import Plan
from validation.judge import Estimate

D, LOSS = 10.0, 100.0
SPECIES = {"A": {"diffusion": D}, "P": {"diffusion": 0}}


def steady(r):
    """Return the concentration at a distance from a source of one molecule a second."""
    return np.exp(-r * math.sqrt(LOSS / D)) / (4 * math.pi * D * r)


def run(replicates, time, step=None, seed=1, **sections):
    result = bz.simulate(bz.Model(**sections), time=time, samples=2, replicates=replicates, seed=seed, step=step)
    return Estimate.mean_of(result.counts.sel(species="P")[:, -1]), result.findings


def with_source(rate, point, *reactions):
    return [{"equation": "-> A", "k": f"{rate} /s", "at": point}, {"equation": "A ->", "k": LOSS}, *reactions]


def beside_an_absorbing_wall(equation, replicates, step=None):
    return run(
        replicates,
        0.1,
        step,
        space={"size": 2, "walls": "absorbing"},
        species=SPECIES | {"E": {"diffusion": 0, "count": 1, "at": [0.005, 1.03, 1]}},
        reactions=with_source(1e5, [0.005, 1, 1], {"equation": equation, "k": 0.1}),
    )


def test_a_sensor_beside_an_absorbing_wall_sees_the_concentration_at_its_site():
    expected = 0.1 * 1e5 * 0.1 * (steady(0.03) - steady(math.hypot(0.03, 0.01)))
    assert agrees(beside_an_absorbing_wall("A + E -> A + E + P", 80)[0], expected, 0.15 * expected)


def test_a_given_step_and_a_depletion_zone_at_an_absorbing_wall_are_sized():
    sizes = {one.cause: one.size for one in beside_an_absorbing_wall("A + E -> E + P", 1, step=1e-4)[1]}
    assert sizes["step"] > 0.5 and sizes["boundary"] == pytest.approx(0.1 / (4 * math.pi * D) / 0.01, rel=0.05)


@pytest.mark.slow
def test_an_enzyme_sees_a_source_across_a_permeable_membrane():
    permeability, depth, decay = 20.0, 0.01, lambda q: math.sqrt(q * q + LOSS / D)

    def mode(q):
        return q / (2 * math.pi) * math.exp(-2 * decay(q) * depth) / (D * decay(q) * (D * decay(q) / permeability + 2))

    found, _ = run(
        64,
        0.25,
        space={"size": 3, "walls": "reflecting"},
        regions={"below": {"box": [[0, 0, 0], [3, 3, 1.5]], "membrane": {"A": permeability}}},
        species=SPECIES | {"E": {"diffusion": 0, "count": 1, "at": [1.5, 1.5, 1.5 - depth]}},
        reactions=with_source(1e4, [1.5, 1.5, 1.5 + depth], {"equation": "A + E -> E + P", "k": 0.2}),
    )
    expected = 0.25 * 1e4 * 0.2 * quad(mode, 0, 2000, limit=300)[0]
    assert agrees(found, expected, 0.15 * expected)


@pytest.mark.slow
def test_a_small_patch_under_a_source_takes_its_share():
    half, height, kappa, cells = 0.01, 0.01, 10.0, 30
    side = 2 * half / cells
    x, y = (axis.ravel() for axis in np.meshgrid(*[(np.arange(cells) + 0.5) * side - half] * 2))
    # By boundary elements. The integral of 1 / r over a square, from its centre, is 4 asinh(1) times its side.
    kernel = 2 * steady(np.hypot(x[:, None] - x, y[:, None] - y) + np.eye(x.size)) * side**2
    np.fill_diagonal(kernel, 4 * math.asinh(1) * side / (2 * math.pi * D))
    levels = np.linalg.solve(np.eye(x.size) + kappa * kernel, 2e4 * steady(np.sqrt(x * x + y * y + height**2)))
    found, _ = run(
        160,
        0.25,
        space={"size": 3, "walls": "reflecting"},
        regions={"patch": {"box": [[1.5 - half, 1.5 - half, 0], [1.5 + half, 1.5 + half, 0.05]]}},
        species=SPECIES | {"P": {"diffusion": 0, "on": "z-"}},
        reactions=with_source(1e4, [1.5, 1.5, height], {"equation": "A -> P", "k": kappa, "in": "patch"}),
    )
    expected = 0.25 * kappa * side**2 * levels.sum()
    assert agrees(found, expected, 0.1 * expected)


@pytest.mark.slow
def test_an_enzyme_on_a_vesicle_sees_the_channel_beside_it():
    radius, apart, loss, orders = 0.1, 0.03, 1000.0, np.arange(120)
    decay, angle = math.sqrt(loss / D) * radius, apart / radius
    # The Legendre series of a source on a reflecting sphere, less its limit for high orders, whose sum is known.
    terms = -(2 * orders + 1) * spherical_kn(orders, decay) / (decay * spherical_kn(orders, decay, True))
    sine = math.sin(angle / 2)
    series = (terms - 2 + 1 / (orders + 1)) @ eval_legendre(orders, math.cos(angle)) + 1 / sine - math.log(1 + 1 / sine)
    on_it = {"diffusion": 0, "count": 1, "on": "vesicle"}
    found, _ = run(
        30,
        0.05,
        space={"size": 2, "walls": "reflecting"},
        regions={"vesicle": {"sphere": {"centre": [1, 1, 1], "radius": radius}, "membrane": {}}},
        species=SPECIES
        | {"C": on_it | {"at": [1 + radius, 1, 1]}}
        | {"E": on_it | {"at": [1 + radius * math.cos(angle), 1 + radius * math.sin(angle), 1]}},
        reactions=[
            {"equation": "C -> C + A", "k": 1e6, "from": "outside"},
            {"equation": "A ->", "k": loss},
            {"equation": "A + E -> E + P", "k": 0.01, "from": "outside"},
        ],
    )
    expected = 0.05 * 1e6 * 0.01 * series / (4 * math.pi * D * radius)
    assert agrees(found, expected, 0.07 * expected)


def covers(findings, found, right):
    """Return whether a resolution error was measured in the direction of the real one, and as large as that within
    2%."""
    error = found.value / right - 1
    return any(
        one.cause == "resolution"
        and one.direction == np.sign(error)
        and one.size > abs(error) - 0.02 - 4 * found.error / right
        for one in findings
    )


@pytest.mark.slow
def test_a_law_that_misses_a_source_says_so_however_the_source_is_written():
    found, findings = run(
        20,
        0.5,
        space={"size": 2, "walls": "reflecting"},
        species=SPECIES | {"B": {"diffusion": 0.1}, "E": {"diffusion": 1e-6, "count": 1, "at": [1.03, 1, 1]}},
        reactions=[
            {"equation": "-> B", "k": "2000 /s", "at": [1, 1, 1]},
            {"equation": "B -> A", "k": 5000},
            {"equation": "A ->", "k": LOSS},
            {"equation": "E -> E + P", "rate": "3000 * E * A / (5000 + A)"},
        ],
    )
    level = 2000 * steady(0.03)
    assert covers(findings, found, 0.5 * 3000 * level / (5000 + level))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_a_law_that_misses_the_layer_at_an_absorbing_wall_says_so(seed):
    found, findings = run(
        10,
        1.0,
        seed=seed,
        space={"size": 1, "walls": {"x": ["absorbing", "reflecting"], "y": "periodic", "z": "periodic"}},
        species=SPECIES | {"E": {"diffusion": 0, "count": 1, "at": [0.02, 0.5, 0.5]}},
        reactions=[{"equation": "-> A", "k": 1e4}, {"equation": "E -> E + P", "rate": "1000 * E * A / (100 + A)"}],
    )
    level = 1e4 / D * (0.02 - 0.02**2 / 2)
    assert covers(findings, found, 1000 * level / (100 + level))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("count", [3, 30])
def test_a_law_follows_a_small_puff_or_says_that_it_cannot(count):
    found, findings = run(
        300,
        0.01,
        space={"size": 2, "walls": "reflecting"},
        species=SPECIES
        | {
            "A": {"diffusion": D, "count": count, "at": [1, 1, 1]},
            "E": {"diffusion": 0, "count": 1, "at": [1.03, 1, 1]},
        },
        reactions=[{"equation": "A ->", "k": LOSS}, {"equation": "E -> E + P", "rate": "0.6 * E * A / (1 + A / 1e7)"}],
    )
    right = 0.6 * count * steady(0.03)
    assert covers(findings, found, right) if count == 3 else found.value == pytest.approx(right, rel=0.15)


@pytest.mark.parametrize("diffusion", [0.01, 10])
def test_an_anchored_law_in_a_uniform_solution_is_not_warned_of(diffusion):
    _, findings = run(
        50,
        1.0,
        space={"size": 1, "walls": "reflecting"},
        species=SPECIES
        | {"A": {"diffusion": diffusion, "count": 200}, "E": {"diffusion": 0, "count": 1, "at": [0.01, 0.5, 0.5]}},
        reactions=[{"equation": "E -> E + P", "rate": "5 * E * A / (200 + A)"}],
    )
    assert "resolution" not in {one.cause for one in findings}


@pytest.mark.parametrize(
    ("walls", "distance"), [("absorbing", 0.1), ({"left": "absorbing"}, 0.3), ({"floor": "absorbing"}, 0.1)]
)
def test_the_distance_to_an_absorbing_wall_is_found_in_a_mesh(walls, distance):
    cube = {
        "vertices": [[x, y, z] for x in (0, 2) for y in (0, 2) for z in (0, 2)],
        "groups": {"left": [0], "floor": [4]},
    }
    cube["faces"] = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
    model = bz.Model(
        space={"shape": "mesh", "walls": walls} | cube,
        species=SPECIES | {"E": {"diffusion": 0, "count": 1, "at": [0.3, 1, 0.1]}},
        reactions=with_source(1e3, [1, 1, 1], {"equation": "A + E -> E + P", "k": 0.01}),
        run={"time": 1},
    )
    clearances = Plan(model._system, "auto", "matched").fits.mechanism.design.sources.clearances
    assert min(one.wall for one in clearances.values()) == pytest.approx(distance, rel=0.06)


@pytest.mark.parametrize(
    ("space", "site", "constant"),
    [
        ({"size": 0.5, "walls": "reflecting"}, {"at": [0.25, 0.25, 0.25]}, 1.0),
        ({"size": 0.25, "walls": "reflecting"}, {"at": [0, 0, 0]}, 0.3),
        ({"size": 0.25, "walls": "reflecting"}, {"at": [0, 0, 0], "on": "wall"}, 0.15),
        ({"size": [0.5, 0.5, 0.25], "walls": "reflecting"}, {"at": [0.25, 0.25, 0], "on": "z-"}, 0.5),
        ({"shape": "sphere", "radius": 0.3}, {"at": [0, 0, 0]}, 1.0),
        ({"shape": "capsule", "radius": 0.2, "length": 1}, {"at": [0.35, 0, 0]}, 0.5),
        ({"size": [2, 2], "walls": "reflecting"}, {"at": [1, 1]}, 10.0),
    ],
    ids=["centre", "corner", "receptor in a corner", "receptor on a face", "sphere", "pole", "sheet"],
)
def test_an_anchored_enzyme_has_its_constant_wherever_it_lies_between_walls(space, site, constant):
    model = bz.Model(
        space=space,
        species={"S": {"diffusion": D, "count": 2000}, "E": {"diffusion": 0, "count": 1} | site},
        reactions=[{"equation": "S + E -> E", "k": constant}],
    )
    result = bz.simulate(model, time=0.5 * model.volume / constant, samples=2, replicates=16, seed=1)
    ratio = Estimate.mean_of(-2 * np.log(result.counts.sel(species="S")[:, -1] / 2000))
    assert abs(ratio.value - 1) <= 0.02 + 4 * ratio.error <= 0.08


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 0.005])
def test_a_front_reaches_a_sensor_on_time_in_a_long_run(start):
    ages, distance = np.array([2.5e-6, 5e-6, 1e-5]), 0.02
    model = bz.Model(
        space={"size": 1, "walls": "reflecting"},
        species=SPECIES | {"E": {"diffusion": 0, "count": 1, "at": [0.5 + distance, 0.5, 0.5]}},
        reactions=[{"equation": "A ->", "k": LOSS}, {"equation": "A + E -> A + E + P", "k": 0.15}],
        actions=[{"time": start, "add": {"A": 5000}, "at": [0.5, 0.5, 0.5]}],
        run={"times": [0, *(start + ages).tolist(), 0.1]},
    )
    counts = bz.simulate(model, replicates=30, seed=1).counts.sel(species="P")
    exact = 5000 * 0.15 * erfc(distance / np.sqrt(4 * D * ages)) / (4 * math.pi * D * distance)
    for sample, expected in enumerate(exact, 1):
        assert agrees(Estimate.mean_of(counts[:, sample]), expected, 0.8 * expected)


@pytest.mark.slow
def test_receptors_that_spread_from_one_point_do_not_lose_events_to_each_other():
    """Point sinks and finite volumes both give 282, and a step that suits the final density gives 262."""
    on_wall = {"on": "z-", "diffusion": 0}
    sections = {
        "space": {"size": 1, "walls": "reflecting"},
        "species": {
            "A": {"diffusion": D},
            "C": on_wall | {"count": 1, "at": [0.5, 0.5, 0]},
            "E": on_wall | {"diffusion": 0.01, "count": 50, "at": [0.53, 0.5, 0]},
            "P": on_wall,
        },
        "reactions": [
            {"equation": "C -> C + A", "k": 20_000},
            {"equation": "A ->", "k": LOSS},
            {"equation": "A + E -> E + P", "k": 0.004},
        ],
    }
    assert agrees(run(64, 0.2, **sections)[0], 282.8, 20)
    assert {one.cause: one.size for one in run(2, 0.2, 1e-4, **sections)[1]}["step"] > 0.05
