"""The stated error covers the real one, also where three grids agree because all of them are too coarse."""

import math

import numpy as np
import pytest
from scipy.special import erfc

import brownzyme as bz


def solved(spacing=None, start=None, **sections):
    result = bz.simulate(bz.Model(**sections), engine="pde", spacing=spacing, start=start)
    return result, next(one for one in result.findings if one.cause == "grid")


def rod(length, **regions):
    boxes = {name: {"box": [[low, 0, 0], [high, 1, 1]]} for name, (low, high) in regions.items()}
    return {"space": {"size": [length, 1, 1], "walls": "reflecting"}, "regions": boxes}


def wave(spacing):
    return solved(
        spacing,
        **rod(10_000, seed=(0, 500)),
        species={"A": {"diffusion": 10, "count": 500, "in": "seed"}},
        reactions=[{"equation": "-> A", "rate": "A * (1 - A) * (A - 0.25)"}],
        run={"time": 600, "samples": 7},
    )


def test_a_front_that_stands_still_on_a_coarse_grid_is_warned_of():
    result, finding = wave(50)
    assert result.counts[0, -1, 0] < 520 and finding.size > 0.6 and "a front of A that is too steep" in finding.message


def test_the_default_grid_is_refined_until_that_front_moves():
    result, finding = wave(None)
    assert result.counts[0, -1, 0] == pytest.approx(500 + 600 * math.sqrt(5) / 2, rel=0.015) and finding.is_note


def test_a_depleted_layer_that_is_thinner_than_a_cell_is_warned_of():
    species = {"A": {"diffusion": 0.078, "count": 20_000}}
    result, finding = solved(6, space={"size": 100, "walls": "absorbing"}, species=species, run={"time": 10})
    error = float(result.counts[0, -1, 0]) / (20_000 * (1 - 4 * math.sqrt(0.78 / math.pi) / 100) ** 3) - 1
    assert 0.03 < error < 1.5 * finding.size < 3 * error


def test_a_count_far_out_in_a_tail_is_as_right_as_stated():
    species = {"A": {"diffusion": 1, "count": 1e9, "in": "near"}}
    result, finding = solved(**rod(40, near=(0, 10), far=(17, 40)), species=species, run={"time": 1, "samples": 2})
    right = 1e8 * (math.exp(-(3.5**2)) / math.sqrt(math.pi) - 3.5 * erfc(3.5))
    assert abs(float(result.region_counts[0, -1, 1, 0]) / right - 1) < max(2 * finding.size, 0.01)


@pytest.mark.parametrize("threshold", [30, 45, 60])
@pytest.mark.quick_cases(1)
def test_a_threshold_in_a_gradient_is_as_right_as_stated(threshold):
    """The gradient is 100 exp(-x / 2), and G is made at 1 /µm³/s wherever that is above the threshold."""
    result, finding = solved(
        **rod(50),
        species={"M": {"diffusion": 4000}, "G": {"diffusion": 0}},
        reactions=[
            {"equation": "-> M", "rate": 2e5, "on": "x-"},
            {"equation": "M ->", "k": 1000},
            {"equation": "-> G", "rate": f"if(M > {threshold}, 1, 0)"},
        ],
        run={"time": 100, "samples": 3},
    )
    assert abs(float(result.counts[0, -1, 1]) / (200 * math.log(100 / threshold)) - 1) < max(2 * finding.size, 0.01)


def test_a_protein_spreads_at_the_right_rate_along_an_oblique_tube_that_is_thinner_than_a_cell():
    end = np.array([4, 2.6, 1.8])
    half = {"cylinder": {"from": (-end / 2).tolist(), "to": (end / 2).tolist(), "radius": 1}}
    result, _ = solved(
        0.3,
        space={"shape": "cylinder", "radius": 0.02, "from": [0, 0, 0], "to": end.tolist()},
        regions={"half": half},
        species={"A": {"diffusion": 1, "count": 1000, "on": "wall", "in": "half"}},
        run={"time": 1},
    )
    gone = 1000 / math.sqrt(math.pi) / (np.linalg.norm(end) / 2)
    assert 1000 - result.region_counts[0, -1, 0, 0] == pytest.approx(gone, rel=0.03)


def test_a_run_that_goes_on_from_another_states_that_ones_error_too():
    sections = rod(10, left=(0, 5)) | {
        "species": {"A": {"diffusion": 1, "count": 100, "in": "left"}},
        "run": {"time": 1},
    }
    first, warning = solved(2, **sections)
    assert solved(start=first, **sections)[1].size > warning.size > 0.01


def test_a_condition_on_a_region_is_not_said_to_hold_at_the_start():
    species, actions = (
        {"A": {"diffusion": 1, "count": 100, "in": "left"}},
        [{"when": "A@right > 10 molecules", "remove": ["A"]}],
    )
    result, _ = solved(**rod(10, left=(0, 5), right=(5, 10)), species=species, actions=actions, run={"time": 0.1})
    assert [one.cause for one in result.findings] == ["grid"]


def test_a_population_that_nearly_dies_out_grows_back_to_the_right_size():
    result, _ = solved(
        **rod(4, left=(0, 2)),
        species={"A": {"diffusion": 1, "count": 1e9, "in": "left"}},
        reactions=[{"equation": "A -> 2 A", "k": 2}, {"equation": "A ->", "rate": "4 * A * (time < 10)"}],
        run={"time": 20},
    )
    assert result.counts[0, -1, 0] == pytest.approx(1e9, rel=0.01)


def test_a_threshold_that_only_the_cell_of_a_point_source_passes_is_warned_of():
    result, finding = solved(
        2,
        space={"size": 16, "walls": "reflecting"},
        species={"Ca": {"diffusion": 200}, "P": {"diffusion": 0}},
        reactions=[
            {"equation": "-> Ca", "k": 1.5e6, "at": [8, 8, 8]},
            {"equation": "-> P", "rate": "if(Ca > 12000, 1e6, 0)"},
        ],
        run={"time": 1, "samples": 3},
    )
    assert result.counts[0, -1, 1] == 0 and finding.size == 1 and "within one cell" in finding.message


@pytest.mark.parametrize("source", ["a reaction", "an immobile channel"])
def test_a_hill_law_in_the_nanodomain_of_a_point_source_has_its_error_stated(source):
    """On the wall c = Q / (2π D r), so the Hill term makes (π² / 2) (Q / (2π D K))² times its top rate."""
    point = [2, 2, 0]
    made = {"equation": "-> Ca", "at": point} if source == "a reaction" else {"equation": "C -> C + Ca"}
    result, finding = solved(
        0.5,
        space={"size": 4, "walls": "reflecting"},
        species={
            "Ca": {"diffusion": 220},
            "C": {"diffusion": 0, "count": 1, "at": point},
            "F": {"diffusion": 0, "on": "z-"},
        },
        reactions=[
            made | {"k": 1e5},
            {"equation": "Ca ->", "k": 500},
            {"equation": "-> F", "on": "z-", "rate": "6 + 1e6 * Ca^4 / (24000^4 + Ca^4)"},
        ],
        run={"time": 1, "samples": 3},
    )
    right = 6 * 16 + 1e6 * math.pi**2 / 2 * (1e5 / (2 * math.pi * 220 * 24000)) ** 2
    error = right / float(result.counts[0, -1, 2]) - 1
    assert 0.3 < error < finding.size < 2 * error


def pulse_at_a_wall(reactions=(), actions=(), start=0.1, spacing=1.1):
    """200 molecules/µm² enter within 1 ms, and form a layer that is about 0.15 µm deep."""
    return solved(
        spacing,
        **rod(40, shell=(0, 0.1)) if actions else rod(40),
        parameters={"J": 0},
        species={"Ca": {"diffusion": 20}, "P": {"diffusion": 20}},
        reactions=[{"equation": "-> Ca", "on": "x-", "rate": "J"}, *reactions],
        actions=[{"time": start, "set": {"J": 2e5}}, {"time": start + 1e-3, "set": {"J": 0}}, *actions],
        run={"time": 10 * start, "samples": 3},
    )


def test_a_hill_law_that_only_a_brief_pulse_at_the_wall_switches_on_has_its_error_stated():
    hill = {"equation": "-> P", "rate": "0.1 + 1e5 * Ca^4 / (1200^4 + Ca^4)"}
    result, finding = pulse_at_a_wall([hill])
    # This is the solution for a flux into a half-space, which is switched on and off again.
    x, t = np.geomspace(1e-4, 10, 300)[:, None], np.geomspace(1e-6, 0.4, 600)
    lengths = (2 * np.sqrt(20 * age.clip(1e-30)) for age in (t, t - 1e-3))
    on, off = (1e4 * (one / math.sqrt(math.pi) * np.exp(-((x / one) ** 2)) - x * erfc(x / one)) for one in lengths)
    made = np.trapezoid(np.trapezoid(1e5 * (on - off) ** 4 / (1200**4 + (on - off) ** 4), t), x[:, 0])
    error = (2 + made) / float(result.counts[0, 1, 1]) - 1
    assert error > 0.3 and finding.size >= min(error, 1) and "within one cell" in finding.message


def test_a_peak_between_two_samples_that_a_condition_reads_has_its_error_stated():
    """The shell reaches 1,170 molecules/µm³, but this grid gives it less."""
    result, finding = pulse_at_a_wall(actions=[{"when": "Ca@shell > 1160", "add": {"P": 1000}}], spacing=4)
    assert result.counts[0, -1, 1] == 0 and "a condition sees" in finding.message and not finding.is_note


def test_a_spacing_at_which_all_three_grids_are_one_cell_is_warned_of():
    assert pulse_at_a_wall(spacing=40)[1].size == 1


@pytest.mark.parametrize("start", [0.1, 1e4])
def test_a_late_influx_into_an_empty_cell_is_solved(start):
    result, _ = pulse_at_a_wall(start=start, spacing=0.1)
    assert result.counts[0, -1, 0] == pytest.approx(200, rel=1e-3)


def test_a_layer_that_a_reaction_keeps_thinner_than_a_cell_is_warned_of():
    result, finding = solved(
        0.65,
        space={"size": 10, "walls": "absorbing"},
        species={"A": {"diffusion": 1}},
        reactions=[{"equation": "-> A", "rate": 2000}, {"equation": "A ->", "k": 200}],
        run={"time": 1, "samples": 3},
    )
    error = float(result.counts[0, -1, 0]) / (1e4 * (1 - 2 / math.sqrt(200) / 10) ** 3) - 1
    assert 0.03 < error < 1.5 * finding.size < 3 * error


def test_a_profile_has_no_molecules_beyond_a_sealed_membrane():
    result, _ = solved(
        0.3,
        space={"shape": "sphere", "radius": 2},
        regions={"nucleus": {"sphere": {"radius": 1}, "membrane": {}}},
        species={"A": {"diffusion": 1, "concentration": 100, "in": "nucleus"}},
        run={"time": 0.1, "samples": 2},
    )
    assert result.profile("r").values[0] == pytest.approx([100] * 10 + [0] * 10, abs=0.5)


@pytest.mark.parametrize("side", ["in", "outside"])
def test_a_fast_sink_in_a_thin_cortex_is_resolved(side):
    """In the steady state, the concentration falls as cosh(x / λ) through the cortex, and is flat beyond it."""
    result, finding = solved(
        **rod(10, part=(0, 0.03) if side == "in" else (0.03, 10)),
        species={"A": {"diffusion": 1}},
        reactions=[{"equation": "-> A", "on": "x-", "rate": 1e4}, {"equation": "A ->", "k": 2000, side: "part"}],
        run={"time": 600, "samples": 2},
    )
    length = math.sqrt(1 / 2000)
    right = 1e4 / 2000 + 9.97 * 1e4 * length / math.sinh(0.03 / length)
    assert abs(float(result.counts[0, -1, 0]) / right - 1) < max(finding.size, 0.002) < 0.01


def test_a_thin_source_beside_an_absorbing_wall_holds_the_right_count():
    sections = rod(10, band=(0, 0.03))
    sections["space"]["walls"] = {"x": ["absorbing", "reflecting"], "y": "reflecting", "z": "reflecting"}
    made = {"equation": "-> A", "rate": 1e7, "in": "band"}
    result, _ = solved(**sections, species={"A": {"diffusion": 1}}, reactions=[made], run={"time": 600, "samples": 2})
    assert result.region_counts[0, -1, 0, 0] == pytest.approx(1e7 * 0.03**3 / 3, rel=0.01)


@pytest.mark.slow
def test_a_store_of_its_reactant_does_not_weaken_a_law_of_zero_order():
    """A leak with the flux J is pumped out at the rate q, which leaves J³ / (6 D q²) molecules outside the store."""
    sections = rod(10, store=(0, 2), cytosol=(2, 10))
    sections["regions"]["store"]["membrane"] = {"C": {"in": 0, "out": 0.001}}
    result, _ = solved(
        **sections,
        species={"C": {"diffusion": 20, "concentration": 6e5, "in": "store"}},
        reactions=[{"equation": "C ->", "rate": 300, "outside": "store"}],
        run={"time": 100, "samples": 2},
    )
    right = (600 * math.exp(-0.05)) ** 3 / (6 * 20 * 300**2)
    assert result.region_counts.sel(region="cytosol")[0, -1, 0] == pytest.approx(right, rel=0.01)


def test_a_law_that_acts_only_in_the_dip_at_an_absorbing_wall_is_not_missed_in_silence():
    """The steady concentration 1000 (1 - exp(-x)) is below the threshold for the first 0.105 µm."""
    result, finding = solved(
        0.5,
        space={"size": [100, 1, 1], "walls": {"x": ["absorbing", "reflecting"], "y": "periodic", "z": "periodic"}},
        species={"A": {"diffusion": 1, "concentration": 1000}, "P": {"diffusion": 0}},
        reactions=[
            {"equation": "-> A", "k": 1000},
            {"equation": "A ->", "k": 1},
            {"equation": "-> P", "rate": "if(A < 100, 1000, 0)"},
        ],
        run={"time": 100, "samples": 2},
    )
    assert abs(float(result.counts[0, -1, 1]) / (-1e5 * math.log(0.9)) - 1) <= finding.size


@pytest.mark.slow
def test_the_stated_error_covers_the_uptake_by_a_small_vesicle():
    """The right count is from the Laplace transform of the radial equation."""
    result, finding = solved(
        space={"shape": "sphere", "radius": 5},
        regions={"vesicle": {"sphere": {"radius": 0.1}, "membrane": {"A": 100}}},
        species={"A": {"diffusion": 1, "concentration": 1000}, "P": {"diffusion": 0}},
        reactions=[{"equation": "A -> P", "k": 1e5, "in": "vesicle"}],
        run={"time": 10, "samples": 2},
    )
    assert abs(float(result.counts[0, -1, 1]) / 11_432 - 1) < finding.size < 0.1


def test_the_stated_error_covers_the_area_of_a_shallow_cap():
    result, finding = solved(
        0.76,
        space={"shape": "sphere", "radius": 5},
        regions={"cap": {"box": [[4.98, -5, -5], [6, 5, 5]]}},
        species={"F": {"diffusion": 0.1, "on": "wall", "density": 100}},
        run={"time": 1, "samples": 2},
    )
    assert abs(float(result.region_counts[0, -1, 0, 0]) / (100 * 2 * math.pi * 5 * 0.02) - 1) < finding.size + 0.005


def test_a_box_that_touches_a_round_wall_leaves_no_slab_to_resolve():
    result, _ = solved(
        0.25,
        space={"shape": "capsule", "radius": 0.5, "length": 5},
        regions={"pole": {"box": [[-2.5, -0.5, -0.5], [-2, 0.5, 0.5]]}},
        species={"A": {"diffusion": 1, "count": 100, "in": "pole"}},
        run={"time": 0.1, "samples": 2},
    )
    assert result._rows("cells", 0).size < 2000
