"""The engine pde against answers that are known without it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erf, erfc

import brownzyme as bz
from validation.generators import solids
from validation.generators.closed_forms import CLOSED_FORMS, absorbing_sphere
from validation.studies.geometry import LAYOUTS

CLOSED = {"size": 2, "walls": "reflecting"}
ROD = {"size": [4, 1, 1], "walls": "reflecting"}
LEFT = {"left": {"box": [[0, 0, 0], [1, 1, 1]]}}


def solved(spacing=None, **sections):
    return bz.simulate(bz.Model(**sections), engine="pde", spacing=spacing)


def counts(result, species, region=None):
    table = result.region_counts.sel(region=region) if region else result.counts
    return table.sel(species=species).values[0]


def left_in_half(length, time):
    """The share of the molecules that are still in the half of a ring in which they started."""
    odd = np.arange(1, 200, 2)
    return 0.5 + 4 / math.pi**2 * np.sum(np.exp(-((2 * math.pi * odd / length) ** 2) * time) / odd**2)


@pytest.mark.parametrize("name", sorted(CLOSED_FORMS, key=lambda name: "front" not in name))
@pytest.mark.quick_cases(3)
def test_a_closed_form_holds_within_the_stated_error(name):
    error, finding = CLOSED_FORMS[name]().error()
    assert abs(error) <= max(finding.size, 0.002) <= 0.01 and finding.is_note


def test_the_error_at_an_absorbing_curved_wall_is_of_second_order_and_is_warned_of():
    (coarse, warning), (fine, _) = (absorbing_sphere().error(spacing=spacing, samples=2) for spacing in (0.24, 0.12))
    assert 3 < coarse / fine < 5
    assert not warning.is_note and coarse / 2 < warning.size < 2 * coarse and "--spacing" in warning.message


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.quick_cases(1)
def test_permeable_compartments_reach_the_equilibrium_of_their_volumes(layout):
    species = {"A": {"diffusion": 1, "count": 1000, "in": "part1"}}
    result = solved(0.25, **LAYOUTS[layout]({"A": 5}), species=species, run={"time": 30})
    space = result.model._system.space
    assert counts(result, "A") == pytest.approx(1000, rel=1e-11)
    assert counts(result, "A", "part2")[-1] == pytest.approx(
        1000 * space.regions["part2"].shape.volume / space.volume, 1e-4
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.quick_cases(1)
def test_fast_diffusion_through_membranes_gives_the_rate_equation(layout):
    species = {"A": {"diffusion": 1e5, "count": 1000, "in": "part1"}}
    model = bz.Model(**LAYOUTS[layout]({"A": {"in": 2, "out": 1}}), species=species, run={"time": 0.3})
    found, plain = (
        bz.simulate(model, **one).region_counts for one in ({"engine": "pde", "spacing": 0.2}, {"engine": "ode"})
    )
    assert found.values == pytest.approx(plain.values, abs=3)


@pytest.mark.parametrize("barrier", ["compartment", "open mesh", "periodic wall"])
def test_the_steady_flux_passes_a_membrane_in_series_with_diffusion(barrier):
    """A source of 10 /µm²/s at x = 0 and an absorbing wall at x = 4 put 10 (3.5 + 1 / P) molecules on the left."""
    mesh = {"vertices": [[1, -1, -1], [1, 2, -1], [1, 2, 2], [1, -1, 2]], "faces": [[0, 1, 2, 3]], "open": True}
    sides = "periodic" if barrier == "periodic wall" else "reflecting"
    membrane = {"membrane": {"A": 2}}
    result = solved(
        0.3,
        space={"size": [4, 1, 1], "walls": {"x": ["reflecting", "absorbing"], "y": sides, "z": sides}},
        regions=LEFT | {"sheet": {"mesh": mesh} | membrane}
        if barrier == "open mesh"
        else {"left": LEFT["left"] | membrane},
        species={"A": {"diffusion": 1}},
        reactions=[{"equation": "-> A", "rate": 10, "on": "x-"}],
        run={"time": 150},
    )
    assert counts(result, "A", "left")[-1] == pytest.approx(40, rel=1e-3)


def test_a_thin_oblique_tube_conducts_as_its_cross_section_does():
    """It is 0.05 µm wide, and the cells 0.2 µm."""
    ends = {"from": [0, 0, 0], "to": [2, 1.3, 0.9]}
    tube = {"cylinder": {"from": [-1, -0.65, -0.45], "to": [1, 0.65, 0.45], "radius": 0.5}}
    species = {"A": {"diffusion": 1, "count": 1000, "in": "half"}}
    space = {"shape": "cylinder", "radius": 0.025} | ends
    result = solved(0.2, space=space, regions={"half": tube}, species=species, run={"time": 0.5})
    assert counts(result, "A", "half")[-1] == pytest.approx(1000 * left_in_half(2 * math.hypot(2, 1.3, 0.9), 0.5), 0.01)


@pytest.mark.parametrize("case", ["volume", "sheet", "face", "axon", "around a box", "around a slice"])
def test_diffusion_goes_through_periodic_walls_and_round_edges(case):
    half, on, space, regions, length = [[0, 0, 0], [1, 2, 2]], {}, {"size": 2}, {}, 2
    if case == "sheet":
        space, half = {"size": [2, 2]}, [[0, 0], [1, 2]]
    elif case == "face":
        space, on = {"size": 2, "walls": {"x": "periodic", "y": "periodic", "z": "reflecting"}}, {"on": "z-"}
    elif case == "axon":
        regions = {"axon": {"cylinder": {"from": [-1, 1, 1], "to": [3, 1, 1], "radius": 0.4}, "membrane": {}}}
        on = {"on": "axon"}
    elif case == "around a box":
        walls = {"x": "reflecting", "y": "reflecting", "z": "periodic"}
        space, on, length = {"size": [2, 0.2, 2], "walls": walls}, {"on": "wall"}, 4.4
        half = [[0, 0, 0], [1, 0.2, 2]]
    elif case == "around a slice":
        space = {"shape": "polygon", "points": [[0, 0], [2, 0], [2, 0.2], [0, 0.2]], "thickness": 1}
        half, on, length = [[-1, -1], [1, 1]], {"on": "wall"}, 4.4
    species = {"A": {"diffusion": 1, "count": 1000, "in": "half"} | on}
    result = solved(0.05, space=space, regions=regions | {"half": {"box": half}}, species=species, run={"time": 0.1})
    assert counts(result, "A", "half")[-1] == pytest.approx(1000 * left_in_half(length, 0.1), rel=0.002)


def test_a_pulse_from_a_point_has_the_gaussian_profile_and_count():
    ball = {"ball": {"sphere": {"centre": [1.03, 0.97, 1], "radius": 0.3}}}
    species = {"A": {"diffusion": 1, "count": 1000, "at": [1.03, 0.97, 1]}}
    result = solved(space=CLOSED, regions=ball, species=species, run={"time": 0.02, "samples": 2})
    a = 0.3 / math.sqrt(0.08)
    assert counts(result, "A", "ball")[-1] == pytest.approx(
        1000 * (erf(a) - 2 * a * math.exp(-a * a) / math.pi**0.5), 0.01
    )
    found = result.measure("profile", axis="x", origin=[1.03, 0.97, 1], extent=(-0.5, 0.5), bins=10)["mean"][0, 0]
    assert found.values == pytest.approx(1000 * np.diff(erf(np.linspace(-0.5, 0.5, 11) / 0.08**0.5)) / 2 / 0.4, abs=5)


@pytest.mark.slow
def test_a_sensor_beside_a_point_source_reads_the_greens_function():
    result = solved(
        space={"size": 2, "walls": "reflecting"},
        species={
            "Ca": {"diffusion": 200},
            "S": {"diffusion": 0, "count": 1, "at": [1.04, 1, 1]},
            "P": {"diffusion": 0},
        },
        reactions=[
            {"equation": "-> Ca", "k": "1e6 /s", "at": [1, 1, 1]},
            {"equation": "Ca ->", "k": 2e4},
            {"equation": "S + Ca -> S + Ca + P", "k": 0.01},
        ],
        run={"time": 0.01, "samples": 3},
    )
    rate = 0.01 * 1e6 * math.exp(-0.4) / (4 * math.pi * 200 * 0.04)
    error = abs(np.diff(counts(result, "P"))[-1] / 0.005 / rate - 1)
    assert error < min(result.findings[-1].size, 0.02)


def test_an_immobile_species_stays_in_its_region_and_reacts_there_at_its_own_concentration():
    result = solved(
        0.3,
        space={"shape": "sphere", "radius": 1},
        regions={"spot": {"sphere": {"centre": [0.8, 0.1, 0], "radius": 0.45}}},
        species={
            "A": {"diffusion": 0, "count": 100, "in": "spot"},
            "R": {"diffusion": 0, "count": 100, "in": "spot", "on": "wall"},
        },
        reactions=[{"equation": "2 A ->", "k": 0.002}, {"equation": "R ->", "k": 1, "in": "spot"}],
        run={"time": 1},
    )
    volume = result.model._system.room("A@spot")
    assert counts(result, "A", "spot")[-1] == pytest.approx(100 / (1 + 0.4 / volume), rel=2e-3)
    assert counts(result, "R", "spot")[-1] == pytest.approx(100 / math.e, rel=2e-3)


def test_a_wall_absorbs_within_a_region_and_on_a_group():
    mesh = solids.box([4, 1, 1])
    is_end = np.asarray(mesh["vertices"])[mesh["faces"], 0].min(axis=1) > 1.9
    spaces = [
        ({"size": [4, 1, 1], "walls": {"end": "absorbing"}}, {"end": {"box": [[3.9999, -1, -1], [5, 2, 2]]}}),
        (solids.space(mesh | {"groups": {"end": is_end.tolist()}}, walls={"end": "absorbing"}), {}),
    ]
    for space, regions in spaces:
        result = solved(
            0.2, space=space, regions=regions, species={"A": {"diffusion": 1, "count": 1000}}, run={"time": 1}
        )
        assert counts(result, "A")[-1] == pytest.approx(1000 * (1 - 2 / math.sqrt(math.pi) / 4), rel=0.005)


def test_a_fast_buffer_slows_diffusion_by_its_binding_ratio():
    result = solved(
        space={"size": [10, 1, 1], "walls": "reflecting"},
        regions={"half": {"box": [[0, 0, 0], [5, 1, 1]]}},
        species={"A": {"diffusion": 100, "count": 1000, "in": "half"}, "B": {"diffusion": 0}},
        reactions=[{"equation": "A <-> B", "k": [9.9e8, 1e7]}],
        run={"time": 1},
    )
    assert counts(result, "B", "half")[-1] == pytest.approx(990 * left_in_half(20, 1), rel=0.002)


@pytest.mark.slow
def test_a_law_that_does_not_vanish_stops_when_its_reactant_runs_out():
    result = solved(
        space=ROD,
        regions=LEFT,
        species={"A": {"diffusion": 0.1, "count": 100, "in": "left"}, "B": {"diffusion": 1}},
        reactions=[{"equation": "A -> B", "rate": 100}],
        run={"time": 2},
    )
    assert counts(result, "A") + counts(result, "B") == pytest.approx(100, rel=1e-6)
    assert counts(result, "A")[-1] < 1e-3 and result.measure("kymograph")["mean"].min() >= 0


@pytest.mark.parametrize("law", ["60", "if(A > 0, 60, 0)"])
def test_such_a_law_keeps_its_rate_until_the_last_of_a_large_dose_is_gone(law):
    result = solved(
        space=ROD,
        species={"A": {"diffusion": 10, "concentration": 6e5}, "B": {"diffusion": 0}},
        reactions=[{"equation": "A ->", "k": 1}, {"equation": "A -> B", "rate": law}],
        run={"time": 15, "samples": 16},
    )
    assert counts(result, "B") == pytest.approx(4 * 60 * np.minimum(np.arange(16), math.log(1 + 1e4)), rel=0.002)


@pytest.mark.slow
def test_such_a_law_keeps_its_rate_far_down_a_steady_gradient():
    """With D = k = 1, A = r (cosh(L - x) - 1) up to the depth L at which the influx r sinh(L) is used up."""
    result = solved(
        space={"size": [20, 1, 1], "walls": "reflecting"},
        species={"A": {"diffusion": 1}, "B": {"diffusion": 0}},
        reactions=[
            {"equation": "-> A", "k": 1e5, "on": "x-"},
            {"equation": "A ->", "k": 1},
            {"equation": "A -> B", "rate": 1},
        ],
        run={"time": 1000, "samples": 3},
    )
    assert np.diff(counts(result, "B"))[-1] / 500 == pytest.approx(math.asinh(1e5), rel=0.01)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(st.floats(-2, 4), min_size=5, max_size=5), st.sampled_from([0, 0.01, 3]))
def test_mass_is_conserved_and_nothing_is_negative_however_stiff_the_chemistry(powers, slow):
    k = [10**power for power in powers]
    result = solved(
        0.3,
        space={"shape": "capsule", "radius": 0.5, "length": 2},
        regions={"pole": {"sphere": {"centre": [-1, 0, 0], "radius": 0.6}}},
        species={
            "L": {"diffusion": 10, "count": 900, "in": "pole"},
            "B": {"diffusion": slow, "count": 400},
            "LB": {"diffusion": slow},
            "R": {"diffusion": slow, "count": 300, "on": "wall"},
            "LR": {"diffusion": 0.1, "on": "wall"},
        },
        reactions=[
            {"equation": "L + B <-> LB", "k": k[:2]},
            {"equation": "L + R <-> LR", "k": k[2:4]},
            {"equation": "LB -> L + B", "rate": f"{k[4]} * LB^2 / (100 + LB^2)"},
        ],
        run={"time": 1, "samples": 11},
    )
    totals = result.counts.values[0] @ np.array([[1, 0, 1, 0, 1], [0, 1, 1, 0, 0], [0, 0, 0, 1, 1]]).T
    assert totals == pytest.approx(np.tile([900, 400, 300], (11, 1)), rel=1e-7)
    assert result._all("concentrations", 0)["concentration"].min() >= 0


def test_a_surface_reaction_carries_molecules_to_the_side_that_it_names():
    sections = {
        "space": CLOSED,
        "regions": {"cell": {"sphere": {"centre": [1, 1, 1], "radius": 0.6}, "membrane": {}}},
        "species": {
            "A": {"diffusion": 1e5, "count": 1000, "outside": "cell"},
            "P": {"diffusion": 1, "count": 20, "on": "cell"},
        },
        "reactions": [
            {"equation": "A + P -> A + P", "rate": "30 * P * A / (50 + A)", "from": "outside", "to": "inside"}
        ],
        "run": {"time": 1},
    }
    plain = bz.simulate(bz.Model(**sections), engine="ode")
    assert counts(solved(0.3, **sections), "A", "cell") == pytest.approx(counts(plain, "A", "cell"), rel=1e-3)


def test_a_uniform_model_with_every_kind_of_action_gives_the_rate_equation():
    sections = {
        "space": {"size": 1},
        "species": {"A": {"diffusion": 1, "count": 100}, "B": {"diffusion": 1}},
        "parameters": {"k": 1},
        "variables": {"dose": {"start": 0, "rate": "B / 100"}},
        "reactions": [
            {"equation": "A -> B", "rate": "k * A * (1 + dose)"},
            {"equation": "-> A", "rate": "1e4 * exp(-((time - 1.7) / 0.001)^2)"},
        ],
        "actions": [{"when": "A < 50", "add": {"A": 30}}, {"time": 1.01, "set": {"k": 0.2, "B": 5}}],
        "run": {"time": 2},
    }
    found, plain = solved(**sections), bz.simulate(bz.Model(**sections), engine="ode")
    assert found.counts.values == pytest.approx(plain.counts.values, rel=1e-5, abs=1e-5)
    assert found.variables.values == pytest.approx(plain.variables.values, rel=1e-5, abs=1e-7)
    assert "nothing in this model varies in space" in found.warnings[-1]


def test_a_condition_on_a_region_turns_when_the_molecules_arrive_there_and_acts_once():
    result = solved(
        space={"size": [10, 1, 1], "walls": "reflecting"},
        regions={"near": {"box": [[0, 0, 0], [5, 1, 1]]}, "far": {"box": [[5, 0, 0], [10, 1, 1]]}},
        species={"A": {"diffusion": 1, "count": 1000, "in": "near"}, "B": {"diffusion": 0}, "Dark": {"diffusion": 0}},
        actions=[
            {"when": "A@far > 100 molecules", "add": {"B": 1}, "in": "far"},
            {"time": 1, "convert": {"A": "Dark"}, "in": "near"},
        ],
        run={"time": 1},
    )
    assert result._all("actions", 0)["time"] == pytest.approx([math.pi / 4, 1], rel=0.005)
    assert counts(result, "B", "far")[-1] == pytest.approx(1) and counts(result, "A", "near")[-1] == 0
    profile = result.measure("profile", species="Dark", bins=10)["mean"].values[0, 0]
    middles = np.linspace(0, 5, 501)[:-1] + 0.005
    assert profile == pytest.approx([*(100 * erfc((middles - 5) / 2)).reshape(5, -1).mean(axis=1), *[0] * 5], abs=0.3)


def test_a_solution_that_blows_up_stops_with_its_samples_so_far():
    species = {"A": {"diffusion": 1, "count": 100, "in": "left"}}
    result = solved(
        0.5, space=ROD, regions=LEFT, species=species, reactions=[{"equation": "2 A -> 3 A", "k": 1}], run={"time": 0.1}
    )
    assert np.isfinite(counts(result, "A")[:5]).all() and np.isnan(counts(result, "A")[-1])
    assert any(one.cause == "stopped" for one in result.findings)


def test_results_are_smooth_in_a_parameter():
    model = bz.Model(
        space={"shape": "disc", "radius": 2},
        regions={"spot": {"disc": {"centre": [0.3, 0], "radius": 0.5}}},
        parameters={"D": 1},
        species={"A": {"diffusion": "D", "count": 1000, "outside": "spot"}},
        run={"time": 0.1, "samples": 3},
    )
    values = 1 + 1e-3 * np.arange(5)
    result = bz.simulate(model, engine="pde", spacing=0.1, sweep={"D": values})
    slopes = np.diff(result.region_counts.values[:, 0, -1, 0, 0]) / 1e-3
    assert slopes.min() > 0 and np.ptp(slopes) < 0.02 * slopes.mean()
