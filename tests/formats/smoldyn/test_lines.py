"""Files in one and two dimensions, and surfaces that cross, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import agrees

import brownzyme as bz
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.syntax.lines import Line
from validation.judge import Estimate
from validation.studies.geometry import share
from validation.studies.surfaces import robin

TIMES = "species A B C\ntime_stop 1\ntime_step 0.1\n"
LINE = f"dim 1\nboundaries x 0 10 r\n{TIMES}"
SHEET = f"dim 2\nboundaries x 0 10 r\nboundaries y 0 10 r\n{TIMES}"
SQUARE = ["rect +x 0 0 10", "rect -x 10 0 10", "rect +y 0 0 10", "rect -y 0 10 10"]


def surface(name, panels, *lines, action="reflect"):
    listed = [f"action all both {action}", *lines, *(f"panel {panel}" for panel in panels)]
    return "\n".join([f"start_surface {name}", *listed, "end_surface", ""])


def numbers(rows):
    return [float(word) for word in rows[-1].split()[1:]]


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.sampled_from(["sph", "cyl", "hemi", "disk"]), st.sampled_from([1.5, -1.5]), st.floats(0, 6.2))
def test_the_segments_of_a_panel_have_its_front_on_their_right(shape, radius, angle):
    unit = np.array([math.cos(angle), math.sin(angle)])
    points = np.array([np.zeros(2), 2 * unit][: 1 + (shape == "cyl")])
    panel = Panel(Line("", 1, ""), "s", shape, points, radius, unit if shape in ("hemi", "disk") else None)
    middles, rights = panel.pieces.mean(axis=1), np.diff(panel.pieces, axis=1)[:, 0, ::-1] * [1, -1]
    fronts = {"disk": unit, "cyl": radius * (middles - np.outer(middles @ unit, unit))}.get(shape, radius * middles)
    assert ((fronts * rights).sum(axis=1) > 0).all()


def test_a_line_keeps_its_one_coordinate_and_its_rate_constants(printed):
    text = LINE + "difc all 100\nmol 4000 A u\nmol 10 B u\nreaction r A + B -> B 0.5\nreaction s 0 -> C 300\n"
    *listed, counted = printed(text + "cmd a molpos B\ncmd a molcount")
    assert len(numbers(listed)) == 10
    left, _, made = numbers([counted])
    assert agrees(share(left, 4000), math.exp(-0.5), 0.035) and made == pytest.approx(3000, abs=4 * 3000**0.5)


@pytest.mark.parametrize("panels", [["rect +x 4"], ["tri 4"], ["sph 6 2"]])
def test_a_point_on_a_line_absorbs(printed, panels):
    text = LINE + "difc A 1\nmol 8000 A 3\n" + surface("s", panels, action="absorb")
    assert agrees(share(numbers(printed(text + "cmd a molcount"))[0], 8000), math.erf(0.5), 0.035)


def test_a_polygon_holds_its_molecules_and_its_compartment_counts_them(printed, load):
    text = SHEET + "difc all 20\n" + surface("w", SQUARE) + surface("s", ["tri 2 2 8 2", "tri 5 8 8 2", "tri 5 8 2 2"])
    text += "start_compartment c\nsurface s\npoint 5 4\nend_compartment\ncompartment_mol 500 A c\nmol 4000 B u u\n"
    inside, spread, _ = numbers(printed(text + "cmd a molcountincmpt c"))
    assert inside == 500 and agrees(share(spread, 4000), 0.18, 0.035) and load(text)._system.space.dimension == 2


def test_a_circle_adsorbs_and_its_molecules_diffuse_along_it(printed):
    text = SHEET + "difc A(up) 2\nsurface_mol 8000 A(up) s all all 7 5\ncmd a molmoments A(up)"
    circle = surface("s", ["sph 5 5 2 9"])
    assert numbers(printed(text.replace("difc", circle + "difc")))[1] == pytest.approx(5 + 2 * math.exp(-0.5), abs=0.04)
    # Adsorption and desorption balance at the ratio k_on x length : k_off x area.
    text = SHEET + surface("s", ["sph 5 5 2 9"], "rate A bsoln back 8", "rate A back bsoln 16")
    bound = numbers(printed(text + "difc A 20\nmol 4000 A 5 5\ncmd a molcountonsurf s"))[0]
    assert agrees(share(bound, 4000), 1 / 3, 0.035)


def test_a_part_of_a_polygon_absorbs(printed):
    text = (
        SHEET
        + surface("w", ["tri 0 0 4 0", "tri 0 0 1 1", "tri 1 1 4 1"])
        + surface("s", ["tri 4 0 4 1"], action="absorb")
    )
    left = numbers(printed(text + "difc A 0.25\nmol 8000 A 3.5 0.5\ncmd a molcount"))[0]
    assert agrees(share(left, 8000), math.erf(0.5), 0.035)


@pytest.mark.parametrize("x", [4, 6])
def test_an_open_line_absorbs_on_both_of_its_sides(printed, x):
    text = (
        SHEET + surface("s", ["tri 5 -9 5 19"], action="absorb") + f"difc all 1\nmol 4000 A {x} 5\nmol 1 B {10 - x} 5\n"
    )
    assert agrees(share(numbers(printed(text + "cmd a molcount"))[0], 4000), math.erf(0.5), 0.035)


@pytest.mark.parametrize("absorbed", ["", "action B both absorb"])
def test_an_open_line_lets_molecules_through_at_its_rate(printed, absorbed):
    rates = "rate A fsoln bsoln 7.5", "rate A bsoln fsoln 7.5", absorbed
    text = SHEET + surface("w", SQUARE) + surface("s", ["tri 5 -1 5 11"], *rates) + "difc A 25\nmol 8000 A 0-5 u\n"
    text += "difc B 1\nmol 1 B 4 5\nmol 1 B 6 5\n" * bool(absorbed)
    passed = numbers(printed(text.replace("stop 1", "stop 0.3") + "cmd a molcountinbox 5 10 0 10"))[0]
    assert agrees(share(passed, 8000), robin(False, 3, np.array([0.3]))[0] / 2, 0.035)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_lens_between_two_crossing_spheres_keeps_its_molecules(load, dimension):
    start, z = (SHEET, "") if dimension == 2 else ("", " 5")
    text = start + "".join(surface(name, [f"sph {x} 5{z} 3 9{z}"]) for name, x in (("a", 4), ("b", 6)))
    text += f"start_compartment l\nsurface a\nsurface b\npoint 5 5{z}\nend_compartment\n"
    model = load(text + "difc A 10\ncompartment_mol 1000 A l")
    points = model._origin.recorder.layout.theirs(bz.simulate(model, seed=1).positions("A"))
    assert all(np.linalg.norm(points - [x, 5, 5][:dimension], axis=1).max() <= 3 for x in (4, 6))
    assert agrees(Estimate.mean_of(points[:, 0]), 5, 0.15) and np.ptp(points[:, 0]) > 3.5


def test_rects_whose_corners_differ_by_rounding_close_a_compartment(printed):
    sides = [f"{way}x {x} -1 5.1 12 7.2" for way, x in (("+", -1), ("-", 11))]
    sides += [f"{way}y -1 {y} 5.1 12 7.2" for way, y in (("+", -1), ("-", 11))]
    sides += [f"{way}z -1 -1 {z} 12 12" for way, z in (("+", 5.1), ("-", 12.299999999999997))]
    text = surface("w", ["sph 5 5 5 -5 9 9"]) + surface("s", [f"rect {one}" for one in sides], action="transmit")
    text += "start_compartment c\nsurface s\npoint 5 5 7\nend_compartment\ndifc A 1\nmol 7 A 5 5 8\nmol 3 A 5 5 2\n"
    start = "dim 3\n" + "".join(f"boundaries {axis} 0 10\n" for axis in "xyz") + TIMES
    assert numbers(printed(start + text + "cmd b molcountincmpt c"))[0] == 7


def test_molecules_go_round_a_plane_through_the_periodic_walls(printed):
    walls = surface("w", SQUARE, action="jump").replace(
        "end_", "jump rect0 f <-> rect1 f\njump rect2 f <-> rect3 f\nend_"
    )
    text = SHEET + walls + surface("s", ["rect +x 3 0 10"]) + "difc A 100\nmol 2000 A 1 5\nmol 1 A 6 5\n"
    assert agrees(share(numbers(printed(text + "cmd a molcountinbox 3 10 0 10"))[0], 2001), 0.7, 0.045)


def test_more_circles_than_a_model_has_regions_become_one_region(load):
    circles = [f"sph {x + 0.5} {y + 0.5} 0.3 9" for x in range(11) for y in range(10)]
    space = load(SHEET + surface("s", circles) + "difc A 1\nmol 1 A 1 1\nmol 1 A 0.5 0.5")._system.space
    assert space.parts_of(1) == 110 and space.compartments[1].volume == pytest.approx(110 * math.pi * 0.09, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LINE + surface("s", ["disk 1 1 1"]), "in one dimension a panel is a rect, a tri or a sph"),
        (LINE + "cmd a molcountspace2d A z 0 1 2 0 1 2 0", "it needs two dimensions or more"),
        (SHEET + surface("s", ["tri 5 1 5 9"], "rate A fsoln bsoln 1") + "difc A 1\nmol 1 A u u", "both directions"),
        (
            SHEET
            + surface("s", ["tri 5 1 5 9", "tri 1 5 9 5"]).replace("end_", "neighbors tri0 tri1\nend_")
            + "difc A(up) 1\nsurface_mol 1 A(up) s all all",
            "shares no end",
        ),
        (
            SHEET
            + surface("s", ["tri 5 1 5 9"])
            + surface("t", ["sph 5 5 1 9"], "action A(up) both reflect")
            + "difc A(up) 1\nsurface_mol 1 A(up) s all all",
            "stops 'A(up)' where two surfaces cross",
        ),
    ],
)
def test_what_lines_cannot_do_is_refused(refusal, text, words):
    assert any(words in line for line in refusal(text))
