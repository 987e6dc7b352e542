"""The finite-volume solver, against closed forms and against itself in other coordinates."""

import math

import numpy as np
import pytest

import brownzyme as bz
from validation.references.continuum import solve

BALL = {"shape": "sphere", "radius": 1}


def ball(radius, x=0):
    return {"sphere": {"centre": [x, 0, 0], "radius": radius}}


def one_species(space, start, diffusion=1, **sections):
    return bz.Model(space=space, species={"A": {"diffusion": diffusion, "count": 1000} | start}, **sections)


def test_a_point_spreads_by_six_d_t():
    solution = solve(one_species(BALL | {"radius": 10}, {"at": [0, 0, 0]}), "r", [0.5, 1])
    assert solution.mean("A", solution.centres[:, 0] ** 2) == pytest.approx([3, 6], rel=1e-3)
    assert solution.count("A") == pytest.approx(1000)


@pytest.mark.parametrize(("coordinates", "precision"), [("r", 1e-3), ("xr", 1e-2)])
def test_an_absorbing_sphere_empties(coordinates, precision):
    left = sum(6 / (n * math.pi) ** 2 * math.exp(-((n * math.pi) ** 2) * 0.1) for n in range(1, 20))
    solution = solve(one_species(BALL | {"walls": "absorbing"}, {}), coordinates, [0.1])
    assert solution.count("A") == pytest.approx(1000 * left, rel=precision)


@pytest.mark.parametrize("coordinates", ["x", "xy"])
def test_periodic_walls_join(coordinates):
    model = one_species({"size": 2}, {"in": "half"}, regions={"half": {"box": [[0, 0, 0], [1, 2, 2]]}})
    excess = sum(4 / (n * math.pi) ** 2 * math.exp(-((n * math.pi) ** 2) * 0.05) for n in range(1, 20, 2))
    assert solve(model, coordinates, [0.05]).count("A", "half") == pytest.approx(1000 * (0.5 + excess), rel=2e-3)


def test_a_source_and_an_absorbing_wall_hold_a_linear_profile():
    walls = {"x": ["reflecting", "absorbing"], "y": "periodic", "z": "periodic"}
    source = {"equation": "-> A", "k": 100, "at": [0, 0.5, 0.5]}
    model = one_species({"size": [3, 1, 1], "walls": walls}, {}, diffusion=2, reactions=[source])
    assert solve(model, "x", [100]).count("A") == pytest.approx(100 * 3**2 / (2 * 2), rel=1e-3)


def test_a_thin_reactive_layer_is_resolved():
    model = one_species(
        {"size": 1, "walls": "reflecting"},
        {},
        regions={"layer": {"box": [[0, 0, 0], [0.002, 1, 1]]}},
        reactions=[{"equation": "-> A", "k": 1000, "outside": "layer"}, {"equation": "A ->", "k": 1e6, "in": "layer"}],
    )
    rest, depth = 0.998, 1e-3
    edge = 1000 * rest * depth / math.tanh(0.002 / depth)
    solution = solve(model, "x", [20])
    assert solution.count("A", "layer") == pytest.approx(1000 * rest / 1e6, rel=1e-3)
    assert solution.count("A") == pytest.approx(edge * rest + 1000 * rest**3 / 3, rel=1e-3)


@pytest.mark.parametrize(("coordinates", "x"), [("r", 0), ("xr", 0.3)])
def test_a_slow_membrane_exchanges_by_its_area(coordinates, x):
    regions = {"nucleus": ball(0.5, x) | {"membrane": {"A": {"in": 0.2, "out": 0.1}}}}
    model = one_species(BALL, {"outside": "nucleus"}, diffusion=1000, regions=regions)
    inward, outward = 0.2 * math.pi / (model.volume * 7 / 8), 0.1 * math.pi / (model.volume / 8)
    expected = 1000 * inward / (inward + outward) * -math.expm1(-inward - outward)
    assert solve(model, coordinates, [1]).count("A", "nucleus") == pytest.approx(expected, rel=3e-3)


def test_a_fast_membrane_is_the_same_in_both_coordinates():
    model = one_species(BALL, {"in": "nucleus"}, regions={"nucleus": ball(0.5) | {"membrane": {"A": 5}}})
    radial, axial = (solve(model, coordinates, [0.05]).count("A", "nucleus") for coordinates in ("r", "xr"))
    assert axial == pytest.approx(radial, rel=5e-3)


def test_an_obstacle_keeps_molecules_out_and_a_slit_lets_them_by():
    regions = {
        "septum": {"box": [[0.9, 0.1, 0], [1.1, 1, 1]], "membrane": {}},
        "left": {"box": [[0, 0, 0], [0.9, 1, 1]]},
    }
    model = one_species({"size": [2, 1, 1], "walls": "reflecting"}, {"in": "left"}, regions=regions)
    coarse, fine = (solve(model, "xy", [1, 100], cells) for cells in (16, 32))
    assert fine.count("A", "septum") == pytest.approx(0)
    assert fine.count("A", "left")[1] == pytest.approx(1000 * 0.9 / 1.82)
    assert fine.count("A", "left") == pytest.approx(coarse.count("A", "left"), rel=3e-3)


def test_immobile_molecules_react_at_their_own_density():
    model = one_species(
        BALL, {"in": "spot"}, diffusion=0, regions={"spot": ball(0.5)}, reactions=[{"equation": "2 A ->", "k": 1e-3}]
    )
    density = 1000 / (model.volume / 8)
    assert solve(model, "r", [1]).count("A") == pytest.approx(1000 / (1 + 2e-3 * density), rel=1e-4)


def test_a_mixed_model_follows_its_ode_from_whole_molecules():
    def build(amount):
        species = {"S": {"diffusion": 1} | amount, "P": {"diffusion": 0}}
        reactions = [{"equation": "S -> P", "rate": "20 * S^2 / (100 + S^2)"}]
        return bz.Model(space={"size": 1}, species=species, reactions=reactions, run={"time": 2, "samples": 5})

    expected = bz.simulate(build({"count": 30}), engine="ode").counts.sel(species="P").values
    assert solve(build({"concentration": 30.4}), "x").count("P") == pytest.approx(np.ravel(expected), rel=1e-4)


def test_a_region_without_the_symmetry_is_refused():
    model = one_species(BALL, {"in": "spot"}, regions={"spot": ball(0.2, 0.5)})
    with pytest.raises(ValueError, match="symmetry"):
        solve(model, "r", [1])
