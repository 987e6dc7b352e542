"""The finite volumes fill the space and its surfaces, and no link passes a barrier."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brownzyme as bz
from brownzyme._engines.pde.cutting.assembly import cut_into_cells
from brownzyme._engines.pde.grids import Grids
from brownzyme._model.geometry.meshes.topology import components
from brownzyme._model.geometry.space import Place
from validation.generators import solids
from validation.studies.geometry import LAYOUTS

CLOSED = {"size": 2, "walls": "reflecting"}


def cut(spacing, **sections):
    system = bz.Model(**{"species": {"A": {"diffusion": 1}}} | sections)._system
    return cut_into_cells(system, Grids(system).grid(spacing))


def separate_volumes(cells, on=None):
    own, links = cells.domain(on), cells.links
    parts = components(own.size, *(ends[own[links.first] & own[links.second]] for ends in links[:2]))[1]
    sizes = np.bincount(parts[own], cells.table.sizes[own])
    return sorted(sizes[sizes > 1e-6 * sizes.sum()])


def sheet_at(x, top=3):
    return {
        "vertices": [[x, 0, 0], [x, 2, 0], [x + 0.1, 2, top], [x + 0.1, 0, top]],
        "faces": [[0, 1, 2, 3]],
        "open": True,
    }


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_sites_between_two_compartments_have_the_area_of_their_membrane(layout):
    cells = cut(0.2, **LAYOUTS[layout]({"A": 1}))
    for (inner, outer), area in ((way, area) for way, area in cells.space.interfaces.items() if way[0] > way[1]):
        sites = cells.sites[cells.space.compartments[inner].shape]
        own = (cells.table.sides[sites.cells] == (inner, outer)).all(axis=1)
        assert sites.areas[own].sum() == pytest.approx(area, rel=0.02)
        assert (cells.table.sides[sites.nodes[own], 0] == (inner, outer)).all()


@pytest.mark.parametrize("x", [0.8, 1.0, 0.937])
def test_a_barrier_far_thinner_than_a_cell_divides_the_space(x):
    plate = {"box": [[x, 0, 0], [x + 0.001, 2, 2]], "membrane": {}}
    found = separate_volumes(cut(0.4, space=CLOSED, regions={"plate": plate}))
    assert found == pytest.approx(sorted([4 * x, 0.004, 4 * (1.999 - x)]), rel=1e-4)


def test_an_open_mesh_that_ends_on_the_walls_divides_the_space_and_one_that_ends_sooner_does_not():
    assert separate_volumes(cut(0.3, space=CLOSED, regions={"s": {"mesh": sheet_at(0.7, 2)}})) == pytest.approx(
        [3, 5], 1e-4
    )
    assert separate_volumes(cut(0.3, space=CLOSED, regions={"s": {"mesh": sheet_at(0.7, 1.9)}})) == pytest.approx([8])


def test_two_bodies_in_one_cell_stay_apart_in_the_volume_and_on_the_surface():
    first, second = solids.box([1, 1, 1]), solids.moved(solids.box([1, 0.5, 1]), by=[1.01, 0, 0])
    faces = np.vstack([first["faces"], np.add(second["faces"], len(first["vertices"]))])
    space = solids.space({"vertices": np.vstack([first["vertices"], second["vertices"]]), "faces": faces})
    cells = cut(0.45, space=space, species={"R": {"diffusion": 1, "on": "wall"}})
    assert separate_volumes(cells) == pytest.approx([0.5, 1]) and separate_volumes(cells, "wall") == pytest.approx(
        [4, 6]
    )


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.floats(0.12, 0.6))
def test_the_finite_volumes_of_a_random_image_join_exactly_what_is_connected(seed, spacing):
    from scipy import ndimage

    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(9, 10, 11)), 1.3)
    labels = 1 + np.searchsorted(np.quantile(noise, [0.3, 0.75]), noise)
    space = {"shape": "image", "labels": labels, "voxel": [0.1, 0.12, 0.15]}
    regions = {f"label{label}": {"label": label, "membrane": {"A": 1}} for label in (1, 3)}
    cells = cut(spacing, space=space, regions=regions)
    homes = cells.table.sides[:, 0]
    assert (homes[cells.links.first] == homes[cells.links.second])[cells.domain(None)[cells.links.first]].all()
    assert (cells.table.sizes > 0).all() and (cells.links.conductances > 0).all()
    bodies = sum(ndimage.label(labels == label)[1] for label in (1, 2, 3))
    diagonal = sum(ndimage.label(labels == label, np.ones((3, 3, 3)))[1] for label in (1, 2, 3))
    assert diagonal <= len(separate_volumes(cells)) <= bodies


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.tuples(*[st.floats(0.6, 1.4)] * 3), st.floats(0.02, 0.5), st.floats(0.15, 0.7))
def test_the_finite_volumes_in_a_region_have_its_volume(centre, radius, spacing):
    regions = {
        "ball": {"sphere": {"centre": list(centre), "radius": radius}},
        "slab": {"box": [[0, 0, 0], [1.03, 2, 2]]},
    }
    cells = cut(spacing, space=CLOSED, regions=regions)
    for place in (Place("ball"), Place("slab"), Place("slab", "ball")):
        assert cells.table.sizes @ cells.cover(place) == pytest.approx(sum(cells.space.volumes(place)), rel=1e-3)
    assert cells.table.sizes @ cells.cover(Place("ball")) == pytest.approx(4 / 3 * math.pi * radius**3, rel=1e-3)


@pytest.mark.parametrize(
    ("sections", "uniform"),
    [
        ({"space": {"size": 2}}, (True, True, True)),
        ({"space": CLOSED, "regions": {"r": {"box": [[0, 0, 0], [1, 2, 2]]}}}, (False, True, True)),
        ({"space": {"size": 2, "walls": {"x": "periodic", "y": "absorbing", "z": "reflecting"}}}, (True, False, True)),
        ({"space": CLOSED, "species": {"R": {"diffusion": 1, "on": "z-"}}}, (True, True, False)),
        ({"space": CLOSED, "species": {"A": {"diffusion": 1, "count": 1, "at": [1, 1, 1]}}}, (False, False, False)),
        (LAYOUTS["three labels in a slice"]({}), (False, False, True)),
    ],
)
def test_only_an_axis_along_which_nothing_varies_has_one_cell(sections, uniform):
    assert Grids(bz.Model(**{"species": {"A": {"diffusion": 1}}} | sections)._system).is_uniform == uniform
