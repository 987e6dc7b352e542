"""A small cloud of molecules beside an edge or a membrane, in a space that is far larger. D is 1 µm²/s throughout."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc, erfcx, ive

import brownzyme as bz

N = 20_000
HALF = [[5, 0, 0], [10, 10, 10]]
BOX = {"size": 10, "walls": "reflecting"}


def survival_in_wedge(distance, angle, opening, time):
    """The walls absorb (Carslaw and Jaeger, section 14.14)."""
    odd = np.arange(1, 600, 2)
    orders, z = odd * math.pi / opening, distance**2 / (8 * time)
    terms = np.sin(orders * angle) / odd * (ive((orders + 1) / 2, z) + ive((orders - 1) / 2, z))
    return distance / math.sqrt(math.pi * time) * terms.sum()


def share_beyond_half_turn(distance, angle, opening, time):
    """The walls reflect."""
    orders = np.arange(1, 120) * math.pi / opening
    weights = -2 * np.cos(orders * angle) * np.sin(orders * math.pi) / orders

    def ring(r):
        z = r * distance / (2 * time)
        modes = (opening - math.pi) * ive(0, z) + weights @ ive(orders, z)
        return r / (2 * time * opening) * math.exp(-((r - distance) ** 2) / (4 * time)) * modes

    return quad(ring, 0, distance + 12 * math.sqrt(time))[0]


def share_through_membrane(distance, permeability, time):
    a = distance / math.sqrt(4 * time)
    return (erfc(a) - math.exp(-a * a) * erfcx(a + 2 * permeability * math.sqrt(time))) / 2


def plane(low):
    return {"vertices": [[5, low, -1], [5, 11, -1], [5, 11, 11], [5, low, 11]], "faces": [[0, 1, 2, 3]], "open": True}


def close(found, share, of=N):
    return found == pytest.approx(of * share, abs=0.02 * of * share + 3.5 * math.sqrt(of * share))


def released(space, regions, at, **run):
    model = bz.Model(space=space, regions=regions, species={"A": {"diffusion": 1, "count": N, "at": at}}, run=run)
    return bz.simulate(model, seed=1)


def test_a_pulse_beside_the_rim_of_an_absorbing_region():
    regions = {"sink": {"box": [[5, -1, -1], [11, 11, 0.001]]}}
    result = released({"size": 10, "walls": {"sink": "absorbing"}}, regions, [4.95, 5, 0.05], time=0.02, samples=3)
    assert close(N - result.counts[0, 1, 0], 1 - survival_in_wedge(0.05 * 2**0.5, 3 * math.pi / 4, 2 * math.pi, 0.01))


@pytest.mark.parametrize(
    ("space", "obstacle", "opening"),
    [
        (BOX, {"box": [[5, 5, 0], [10, 10, 10]], "membrane": {}}, 1.5),
        (BOX, {"mesh": plane(5)}, 2),
        (
            {"shape": "polygon", "points": [[0, 0], [10, 0], [10, 5], [5, 5], [5, 10], [0, 10]], "thickness": 10},
            None,
            1.5,
        ),
    ],
    ids=["box", "open mesh", "polygon"],
)
@pytest.mark.quick_cases(1)
def test_a_pulse_gets_round_a_corner(space, obstacle, opening):
    regions = {"beyond": {"box": HALF if obstacle else [[5, 0], [10, 10]]}} | (
        {"obstacle": obstacle} if obstacle else {}
    )
    found = released(space, regions, [4.9, 5.1, 5], time=0.02, samples=3).region_counts[0, 1, 0, 0]
    assert close(found, share_beyond_half_turn(0.1 * 2**0.5, math.pi / 4, opening * math.pi, 0.01))


def test_a_sample_soon_after_the_start_sees_the_right_flux_through_a_membrane():
    result = released(BOX, {"beyond": {"box": HALF, "membrane": {"A": 5}}}, [4.95, 5, 5], times=[0, 0.01, 0.3])
    assert close(result.region_counts[0, 1, 0, 0], share_through_membrane(0.05, 5, 0.01))


def test_a_sample_soon_after_an_action_sees_the_right_flux_through_a_membrane():
    model = bz.Model(
        space=BOX,
        regions={"beyond": {"box": HALF, "membrane": {"A": 1}}},
        species={"A": {"diffusion": 1}},
        actions=[{"time": 0.99, "add": {"A": N}, "at": [4.98, 5, 5]}],
        run={"time": 1, "samples": 3},
    )
    assert close(bz.simulate(model, seed=1).region_counts[0, -1, 0, 0], share_through_membrane(0.02, 1, 0.01))


def test_a_short_lived_species_passes_an_open_mesh_beside_its_source():
    """With the decay length L, the share exp(-x / L) P / (2 P + D / L) of it decays beyond the mesh."""
    model = bz.Model(
        space=BOX,
        regions={"beyond": {"box": HALF}, "sheet": {"mesh": plane(-1), "membrane": {"A": 5}}},
        species={"A": {"diffusion": 1}, "P": {"diffusion": 0}},
        reactions=[{"equation": "-> A", "k": "10000 /s", "at": [4.99, 5, 5]}, {"equation": "A -> P", "k": 100}],
        run={"time": 10},
    )
    result = bz.simulate(model, seed=1)
    assert close(result.region_counts[0, -1, 0, 1], math.exp(-0.1) / 4, int(result.counts[0, -1, 1]))
