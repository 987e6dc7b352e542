"""The cases of `validation/studies/geometry.py`, with fewer molecules."""

import numpy as np
import pytest
from support import agrees

import brownzyme as bz
from validation.generators import images
from validation.judge import Estimate
from validation.studies import geometry

COUNT = 20_000


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("layout", geometry.LAYOUTS)
def test_nothing_leaks(layout):
    assert geometry.leaks(layout, 200) == 0


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("layout", [*geometry.LAYOUTS][::-1])
def test_permeable_compartments_reach_one_concentration(layout):
    assert all(agrees(found, 1, 0.2) for found in geometry.equilibrium(layout, COUNT // 4).values())


@pytest.mark.slow
@pytest.mark.parametrize("permeabilities", [(20, 20, 20), (3, 200, 3)])
def test_narrow_corners_do_not_shift_the_equilibrium_across_very_permeable_membranes(permeabilities):
    sections = geometry.flat_sectors({})
    for region, permeability in zip(sections["regions"].values(), permeabilities, strict=True):
        region["membrane"] = {"A": permeability}
    model = bz.Model(**sections, species={"A": {"diffusion": 1, "count": 1000}})
    counts = bz.simulate(model, time=4, samples=5, replicates=16, seed=1).region_counts.sel(species="A")
    for name, region in model._system.space.regions.items():
        found = Estimate.mean_of(counts.sel(region=name).values[:, 1:].mean(axis=1) / 1000)
        assert agrees(found, region.shape.volume / model.volume, 0.012)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("way", ["survival", "permeation", "adsorption"])
def test_an_image_of_a_sphere_loses_molecules_as_a_sphere_does(way):
    assert all(agrees(found, exact, 0.015) for found, exact in geometry.sphere_loss(way, COUNT))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("way", ["membranes", "junctions"])
def test_two_cells_exchange_molecules_through_their_shared_face(way):
    assert all(agrees(found, exact, 0.015) for found, exact in geometry.exchange(way, COUNT))


CASES = {
    "along an axon": geometry.along_axon,
    "through an open mesh": geometry.through_an_open_mesh,
    "past a branch": lambda count: geometry.past_a_branch(count, 11),
    "on a hemisphere": lambda count: geometry.on_a_hemisphere(2 * count),
    "in an outline": lambda count: geometry.in_a_disc(None, count),
    "in a slice": lambda count: geometry.in_a_disc(0.3, count),
    "in a clipped compartment": geometry.in_a_clipped_compartment,
    "narrow escape": lambda count: geometry.narrow_escape(count // 5),
}


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("case", CASES)
def test_diffusion_has_its_closed_form(case):
    found, exact = CASES[case](COUNT)
    assert agrees(found, exact, 0.08 * exact)


def in_vesicles(copies, species, reaction):
    """Return a model of separate vesicles, each of which starts with a Poisson number of each species."""
    labels = np.tile(images.ball(4), (copies,) * 3)
    entries = {name: {"diffusion": 1, "count": count * copies**3, "poisson": True} for name, count in species.items()}
    return bz.Model(space=geometry.image(labels, 0.05), species=entries, reactions=[reaction])


def made_in_each(copies, species, reaction, **options):
    result = bz.simulate(in_vesicles(copies, species, reaction), samples=2, seed=1, workers=1, **options)
    return Estimate.mean_of(result.counts.sel(species="P").values[:, -1] / copies**3), result.findings


def test_a_pair_reacts_in_each_of_many_parts_as_it_does_in_one():
    model = {"A": 30, "B": 30, "P": 0}, {"equation": "A + B -> P", "k": 0.1}
    exact, _ = made_in_each(1, *model, time=0.02, engine="ssa", replicates=40_000)
    assert agrees(made_in_each(3, *model, time=0.02, replicates=60)[0], exact.value, 0.6)


@pytest.mark.slow
def test_a_nonlinear_law_in_small_parts_is_warned_of_with_its_size():
    model = {"E": 5, "S": 3, "P": 0}, {"equation": "E + S -> E + S + P", "rate": "10 * E * S^2 / (100^2 + S^2)"}
    exact, _ = made_in_each(1, *model, time=0.5, engine="ssa", replicates=40_000)
    found, findings = made_in_each(4, *model, time=0.5, replicates=24)
    (size,) = (one.size for one in findings if one.cause == "parts")
    assert found.value / exact.value - 1 == pytest.approx(size, abs=4 * found.error / exact.value)
