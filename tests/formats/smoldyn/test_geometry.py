"""Surfaces, compartments and their rates, against closed forms."""

import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special
from support import agrees

import brownzyme as bz
from brownzyme._formats.smoldyn.chemistry.constants import capture_radius
from brownzyme._formats.smoldyn.geometry.panels import Panel, hidden
from brownzyme._formats.smoldyn.syntax.lines import Line
from brownzyme._planning.diffusion.half_line import smoluchowski_share
from validation.judge import Estimate

CORNERS = {
    (axis, side): " ".join(str(10 * side * (axis == n)) for n in range(3)) for axis in range(3) for side in (0, 1)
}
WALLS = "\n".join(f"panel rect {'+-'[side]}{axis} {at} 10 10 w{axis}{side}" for (axis, side), at in CORNERS.items())


def surface(name, *lines, action="reflect"):
    return "\n".join([f"start_surface {name}", f"action all both {action}", *lines, "end_surface", ""])


def compartment(name, *lines):
    return "\n".join([f"start_compartment {name}", *lines, "end_compartment", ""])


def ends(model, name, replicates=20, region=None):
    result = bz.simulate(model, replicates=replicates, seed=1)
    return Estimate.mean_of(
        (result.region_counts.sel(region=region) if region else result.counts).sel(species=name)[:, -1]
    )


BOX = surface("walls", WALLS)
BALL = surface("ball", "panel sph 5 5 5 2 9 9")
INSIDE = compartment("inside", "surface ball", "point 5 5 5")


@pytest.mark.parametrize(
    ("panels", "space", "volume"),
    [
        (["sph 5 5 5 -2 9 9"], "sphere", 32 / 3 * math.pi),
        (["hemi 5 5 5 2 1 1 0 9 9", "hemi 5 5 5 2 -1 -1 0 9 9"], "sphere", 32 / 3 * math.pi),
        (["cyl 5 5 3 5 5 7 1 9 9", "hemi 5 5 3 1 0 0 1 9 9", "hemi 5 5 7 1 0 0 -1 9 9"], "capsule", 16 / 3 * math.pi),
        (["cyl 4 4 3 6 6 4 2 9 9", "hemi 4 4 3 2 2 2 1 9 9", "hemi 6 6 4 2 -2 -2 -1 9 9"], "mesh", 68 / 3 * math.pi),
        (["cyl 3 5 5 7 5 5 1 9 9", "disk 3 5 5 1 1 0 0 9", "disk 7 5 5 1 1 0 0 9"], "mesh", 4 * math.pi),
        ([f"tri {' '.join(face)}" for face in combinations(["4 4 4", "9 4 4", "4 9 4", "4 4 9"], 3)], "mesh", 125 / 6),
    ],
)
def test_the_surface_that_holds_all_is_the_space(load, panels, space, volume):
    model = load("difc A 1\nmol 1 A 5 5 5\n" + surface("s", *(f"panel {one}" for one in panels)))
    assert (model._source["space"]["shape"], model.volume) == (space, pytest.approx(volume, rel=0.004))


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    st.sampled_from(["sph", "cyl", "hemi", "disk"]), st.sampled_from([1.5, -1.5]), st.tuples(*[st.integers(-3, 3)] * 3)
)
def test_the_pieces_of_a_panel_face_its_front_and_hide_what_is_behind(shape, radius, along):
    axis = np.array(along if any(along) else (0, 0, 1), float)
    unit, points = axis / np.linalg.norm(axis), np.array([np.zeros(3), axis][: 1 + (shape == "cyl")])
    panel = Panel(Line("", 1, ""), "s", shape, points, radius, unit if shape in ("hemi", "disk") else None)
    middles, normals = panel.pieces.mean(axis=1), np.cross(*np.diff(panel.pieces, axis=1).transpose(1, 0, 2))
    fronts = {"disk": unit + 0 * middles, "cyl": radius * (middles - np.outer(middles @ unit, unit))}.get(
        shape, radius * middles
    )
    assert ((fronts * normals).sum(axis=1) > 0).all()
    area = {"sph": 4, "hemi": 2, "disk": 1, "cyl": 2 * np.linalg.norm(axis) / 1.5}[shape] * math.pi * 1.5**2
    assert panel.area == pytest.approx(area, rel=0.003)
    assert shape != "hemi" or (middles @ unit < 0).all()
    eye = {"cyl": axis / 2, "disk": unit}.get(shape, np.zeros(3))
    beyond, before = (hidden(panel.pieces, eye, eye + share * (middles[::50] - eye)) for share in (1.1, 0.9))
    assert beyond.all() and not before.any()


def test_commands_keep_the_coordinates_of_a_capsule_along_another_axis(printed):
    panels = "panel cyl 5 3 6 5 7 6 1 9 9", "panel hemi 5 3 6 1 0 1 0 9 9 low", "panel hemi 5 7 6 1 0 -1 0 9 9"
    rows = printed(
        surface("s", *panels) + "mol 1 B 5.5 7.2 6.1\nsurface_mol 2000 A(up) s hemi low\n"
        "cmd a molpos B\ncmd a molcountinbox 5 6 7 8 6 7\ncmd a molmoments A(up)"
    )
    assert rows[:2] == ["1 5.5 7.2 6.1", "1 0 1 0"]
    assert [float(word) for word in rows[2].split()[1:5]] == pytest.approx([2000, 5, 2.5, 6], abs=0.05)


@pytest.mark.parametrize("text", ["boundaries x 0 10 t\n", surface("s", "panel sph 5 5 5 1 9 9", action="transmit")])
def test_molecules_leave_where_there_is_no_wall(printed, text):
    (row,) = printed(f"{text}difc A 50\nmol 4000 A 5 5 5\ncmd a molmoments A", time=3)
    assert float(row.split()[5]) == pytest.approx(300, rel=4 * (2 / 4000) ** 0.5)


def test_opposite_jumps_are_periodic_walls(load):
    jumps = [f"jump w{axis}0 front <-> w{axis}1 front" for axis in range(3)]
    assert (
        load(surface("s", WALLS, *jumps, action="jump") + "difc A 1\nmol 1 A u u u")._system.space.periodic
        == [True] * 3
    )


def test_a_compartment_between_several_membranes(printed):
    others = surface("more", "panel sph 2 2 2 1.5 9 9", "panel sph 8 8 8 1.5 9 9")
    rows = printed(
        BOX + BALL + others + INSIDE + compartment("both", "surface more", "point 2 2 2", "point 8 8 8")
        + compartment("rest", "compartment equalnot inside", "compartment andnot both")
        + "difc all 1\ncompartment_mol 900 A rest\ncompartment_mol 11 B both\nreaction compartment=rest r 0 -> C 10\n"
        "cmd a molcountincmpts rest inside both stdout"
    )  # fmt: skip
    counts = [int(word) for word in rows[0].split()[1:]]
    made = 10 * (1000 - 4 / 3 * math.pi * (8 + 2 * 1.5**3))
    assert counts == [900, 0, pytest.approx(made, abs=4 * made**0.5), 0, 0, 0, 0, 11, 0]


def test_a_plane_bounds_a_compartment_although_nothing_stops_at_it(load):
    cut = surface("cut", "panel rect +x 6 0 0 10 10", action="transmit")
    text = BALL + cut + compartment("cap", "surface ball", "surface cut", "point 6.5 5 5") + "difc A 1\n"
    points = bz.simulate(load(text + "compartment_mol 500 A cap"), times=[0, 1e-9], seed=1).positions("A")
    assert len(points) == 500 and points[:, 0].min() > 0.999 and np.linalg.norm(points, axis=1).max() < 2


def test_a_compartment_that_its_points_do_not_see_is_sized_or_refused(load, refusal):
    text = (
        "difc A 1\n"
        + surface("s", "panel sph 5 5 5 4 9 9", "panel sph 5 5 5 1 9 9")
        + compartment("c", "surface s", "point 5 5 {}")
    )
    assert any(
        "will differ" in n and "'c'" in n for n in load(text.format(8.5) + "compartment_mol 9 A c")._system.notes
    )
    assert "line 15 (start_compartment)" in refusal(text.format(6.05) + "compartment_mol 9 A c")[0]


def test_a_surface_that_absorbs_one_species_does_so_at_every_hit(load):
    model = load(
        surface("s", "action A back absorb", "panel sph 5 5 5 2 9 9") + "difc all 0.5\nmol 2000 A 5 5 5\nmol 9 B 5 5 5"
    )
    survival = 2 * sum((-1) ** (n + 1) * math.exp(-((n * math.pi) ** 2) / 8) for n in range(1, 9))
    assert agrees(ends(model, "A"), 2000 * survival, 30) and ends(model, "B", 2).value == 9


def test_a_species_that_passes_a_membrane_does_not_feel_it(load):
    text = (
        BOX
        + surface("ball", "action A both transmit", "panel sph 5 5 5 1 9 9")
        + "difc all 0.5\nmol 4000 A 5 5 5\nmol 1 B 5 5 5"
    )
    inside = math.erf(0.5**0.5) - (2 / math.pi) ** 0.5 * math.exp(-0.5)
    assert agrees(ends(load(text), "A", 50, "ball"), 4000 * inside, 16)


@pytest.mark.parametrize(("radius", "inner", "outer"), [(2, "bsoln", "fsoln"), (-2, "fsoln", "bsoln")])
def test_a_side_is_that_of_the_panel(load, radius, inner, outer):
    rates = f"rate A {outer} {inner} 3", f"rate A {inner} up 1", f"panel sph 5 5 5 {radius} 9 9"
    model = load(
        f"{BOX}{surface('s', *rates)}difc all 1\nmol 9 A u u u\nreaction r A(up) + A({inner}) -> B({outer}) 1e-3"
    )
    assert model._source["regions"]["s"]["membrane"] == {"A": {"in": 3}}
    assert [(one["from"], one.get("to")) for one in model._source["reactions"]] == [
        ("inside", None),
        ("inside", "outside"),
    ]
    assert any("doubles the constant" in note for note in model._system.notes)


@pytest.mark.parametrize(
    ("facing", "state", "above"), [("+", "fsoln", True), ("+", "bsoln", False), ("-", "bsoln", True)]
)
def test_an_open_panel_gives_off_its_molecules_on_the_stated_side(load, facing, state, above):
    text = BOX + surface("s", f"panel rect {facing}z 1 1 5 8 8") + "difc B 0.01\nsurface_mol 50 A(up) s all all 5 5 5\n"
    points = bz.simulate(load(f"{text}reaction r A(up) -> B({state}) 100"), seed=1).positions("B")
    assert len(points) == 50 and ((points[:, 2] > 5) == above).all()


@pytest.mark.slow
def test_a_later_panel_replaces_the_wall_that_it_covers(load):
    text = BOX + surface("floor", "rate A fsoln up 0.5", "panel rect +z 0 0 0 10 10") + "difc A 1\nmol 20000 A u u u"
    model = load(text)
    taken = 20 * 100 * 2 * (math.exp(0.25) * math.erfc(0.5) - 1 + 1 / math.pi**0.5)
    assert model._source["species"]["A_up"]["on"] == "z-" and agrees(ends(model, "A_up", 40), taken, 20)


def test_bound_molecules_keep_to_their_face_unless_its_neighbours_are_declared(load, refusal):
    names = [f"w{axis}{side}" for axis in range(3) for side in (0, 1)]
    joined = [f"neighbors {name} {' '.join(set(names) - {name})}" for name in names]
    start = "difc A(up) 1\nsurface_mol 9 A(up) s rect w11"
    assert load(surface("s", WALLS) + start)._source["species"]["A"]["on"] == "y+"
    assert load(surface("s", WALLS, *joined) + start)._source["species"]["A"]["on"] == "wall"
    assert "declare the two as neighbors" in refusal(surface("s", WALLS, *joined[1:]) + start)[0]


def test_an_enzyme_on_a_circle_runs_at_its_stated_constant(load):
    model = load(
        "dim 2\nboundaries x -1 1\nboundaries y -1 1\nspecies S E P\ndifc S 3\ntime_stop 5\ntime_step 0.01\n"
        + surface("m", "panel sph 0 0 1 9") + "mol 2000 S -0.5-0.5 -0.5-0.5\nsurface_mol 200 E(front) m all all\n"
        "reaction r E(front) + S(bsoln) -> E(front) + P(bsoln) 0.001"
    )  # fmt: skip
    # Only the slowest mode of a disc with a Robin border is left, for kappa = 200 k / (2 pi).
    root = optimize.brentq(lambda x: 3 * x * special.j1(x) - 0.1 / math.pi * special.j0(x), 0.01, 1)
    start = special.j0(root * np.hypot(*np.meshgrid(*[np.linspace(-0.5, 0.5, 99)] * 2))).mean()
    weight = start * 2 * special.j1(root) / root / (special.j0(root) ** 2 + special.j1(root) ** 2)
    assert agrees(ends(model, "S"), 2000 * weight * math.exp(-15 * root**2), 25)
    assert any("will differ for 'r'" in note and "two dimensions" in note for note in model._system.notes)


@pytest.mark.parametrize("tested", [0.01, 0.5, 3, 40, 500])
def test_a_binding_radius_has_the_constant_that_our_own_would_have(tested):
    assert capture_radius(tested, 1.0) == pytest.approx(tested * smoluchowski_share(tested), rel=1e-4)


def test_a_binding_radius_with_a_probability():
    assert capture_radius(0.01, 0.3) == pytest.approx(0.3 * capture_radius(0.01, 1.0), rel=1e-4)
    decay = (2 * 0.02) ** 0.5  # Doi's model, which many short steps tend to
    assert capture_radius(20, 0.02) == pytest.approx(20 - math.tanh(20 * decay) / decay, rel=0.003)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (surface("s", "rate A fsoln up 1", "rate A bsoln up 1", "panel disk 5 5 5 1 1 0 0 9"), "only one of its sides"),
        (surface("s", "panel sph 5 5 5 2 9 9", action="jump"), "line 12 (action): a jump"),
        (
            BALL + "surface_mol 1 B(up) ball all all\nreaction r B(up) -> A + C(bsoln) 1",
            "line 16 (reaction): products on both",
        ),
        ("reaction r A -> B(up) 1", "no reactant is"),
        ("reaction r B + C -> A 1", "line 11 (reaction): its reactants are both immobile"),
        ("cmd @ 0.5 set difc A 2\ncmd e meansqrdisp A all", "line 12 (cmd meansqrdisp): we cannot follow"),
        (surface("s", "rate A fsoln up 1", "panel sph 5 5 5 2 9 9") + "cmd e residencetime A(all) a e 1 1 9", "follow"),
    ],
)
def test_what_we_cannot_build_is_refused_by_its_line(refusal, text, words):
    assert any(words in line for line in refusal("difc A 1\nmol 1 A u u u\n" + text))


def test_a_bound_molecule_is_in_the_compartment_on_its_side(printed):
    text = BOX + BALL + INSIDE + compartment("out", "compartment equalnot inside")
    text += "surface_mol 3 A(front) ball all all\nsurface_mol 5 B(back) ball all all\n"
    text += "cmd b molcountincmpt2 inside all\ncmd b molcountincmpt2 out all\n"
    assert printed(text + "cmd b listmolscmpt all(all) out")[:2] == ["0 0 5 0", "0 3 0 0"]
    assert len(printed(text + "cmd b listmolscmpt all(all) out")) == 5
    for change in ("cmd a killmolincmpt all(all) inside", "cmd a killmolinsphere all(all) ball"):
        assert printed(f"{text}{change}\ncmd a molcount")[-1] == "1 3 0 0"
    decays = "reaction compartment=inside r A(front) -> 0 99\nreaction compartment=inside s B(back) -> 0 99"
    assert printed(f"{text}{decays}\ncmd a molcount")[-1] == "1 3 0 0"


def test_a_compartment_may_hold_a_part_of_a_surface(printed):
    cut = surface("cut", "panel rect +x 6 0 0 10 10", action="transmit")
    text = BALL + cut + compartment("cap", "surface ball", "surface cut", "point 6.5 5 5")
    (row,) = printed(text + "surface_mol 8000 A(back) ball all all\ncmd a molcountincmpt2 cap all")
    assert int(row.split()[1]) == pytest.approx(2000, abs=4 * 1500**0.5)


def test_each_pair_of_states_has_the_constant_in_its_own_units(load):
    text = "units nm ms\ndifc all(all) 1\n" + BALL + "mol 1 A 5 5 5\nmol 1 B 5 5 5\n"
    text += "surface_mol 1 A(up) ball all all\nsurface_mol 1 B(up) ball all all\nreaction r A(all) + B(all) -> 0 2"
    model = load(text.replace("5 5 5 2", "5|um 5|um 5|um 2|um").replace(" 5 5 5", " 5e3 5e3 5e3"))
    constants = {one["equation"]: one["k"] for one in model._source["reactions"]}
    assert constants == pytest.approx(
        {"A + B ->": 2e-6, "A + B_up ->": 2e-6, "A_up + B ->": 2e-6, "A_up + B_up ->": 2e-3}
    )
