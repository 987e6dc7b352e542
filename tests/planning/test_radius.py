import math

import numpy as np
import pytest
from support import compiled, world_of

import brownzyme as bz
from brownzyme._engines.particles.geometry.rays import crossing_probability
from brownzyme._planning.diffusion import half_line as halfline
from validation.tools.harness import cube

SHARES = {0.01: 0.994174, 0.1: 0.941740, 0.3: 0.825221, 0.5: 0.708707, 1: 0.433518, 2: 0.154219, 10: 0.006662}
SMOLDYN = {2e-6: 0.013584, 2e-5: 0.017147, 2e-4: 0.027926, 2e-3: 0.054703, 2e-2: 0.114345}


@pytest.mark.parametrize("ratio", SHARES)
def test_the_solver_meets_independent_values(ratio):
    assert halfline.smoluchowski_share(1 / ratio) == pytest.approx(SHARES[ratio], abs=1e-6)


@pytest.mark.parametrize("step", SMOLDYN)
def test_the_tested_radius_is_smoldyns(step):
    assert halfline.tested_radius(0.3 / (8 * math.pi), math.sqrt(4 * step)) == pytest.approx(SMOLDYN[step], rel=1e-3)


def test_the_radius_is_smooth_into_both_limits():
    ratios = np.geomspace(1e-14, 1e6, 2000)
    tested = np.array([halfline.tested_radius(a, 1.0) for a in ratios])
    assert np.all(np.diff(tested) > 0)
    assert tested[0] == pytest.approx((1.5e-14) ** (1 / 3))
    assert tested[-1] - 1e6 == pytest.approx(0.5826, abs=1e-3)


@compiled
def _chance_of_crossing(world, variance):
    return crossing_probability(world.particles.space, 0, 1, variance)


def test_a_membrane_that_is_seldom_crossed_needs_kappa():
    cell = {"sphere": {"centre": [1, 1, 1], "radius": 0.5}, "membrane": {"A": 0.02}}
    world, step = world_of(cube(2, {"A": 1}, [], 1, regions={"cell": cell})), 5e-5
    assert _chance_of_crossing(world, 2 * step) == pytest.approx(0.02 * math.sqrt(math.pi * step), rel=1e-3)


@pytest.mark.parametrize(
    ("k1", "gamma", "count", "volume", "excess"),
    [
        (0.2, 1, 5, 1, 1.021),
        (0.3, 2, 10, 1, 1.032),
        (0.3, 2, 40, 1, 1.034),
        (0.3, 2, 1, 0.5, 1.038),
        (0.3, 2, 16, 8, 1.019),
    ],
)
def test_the_box_and_the_fluctuating_radius_meet_the_values_in_continuous_time(k1, gamma, count, volume, excess):
    reactions = [("A + B + C -> B + C", f"{k1} * A * B * C / ({gamma} + C)")]
    model = cube(volume ** (1 / 3), {"A": 6, "B": 1, "C": count}, reactions, 50)
    shares = bz.explain(model, step=1e-7).to_dict()["reactions"][0]["corrections"]
    assert 1 / (1 - shares["box"] - shares["flicker"]) == pytest.approx(excess, abs=0.002)
