"""Where an anchored partner lies in the box that stands for its compartment, which decides how often a pair returns."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.points import scatter, surface_distances
from brownzyme._model.geometry.shapes import in_space
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import System
from brownzyme._planning.diffusion.returns import EquivalentBox, equivalent_box
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.localised import places_of

_SITES = 32  # that stand for all
_STAYS = 0.1  # of the space's width: the most that a molecule may stray in a run, and still count as anchored


def anchored_box(system: System, forecast: Forecast, populations: tuple[int, ...]) -> EquivalentBox | None:
    """Return a pair's arena with the sites of its anchored partner, or None if those may be anywhere."""
    anchor, mobile = sorted(populations, key=lambda population: system.diffusions[population])
    space, box = system.space, equivalent_box(system, mobile)
    slowest = (_STAYS * min(box.sides)) ** 2 / (2 * forecast.duration)
    if not (forecast.nonuniform[anchor] and any(box.walled)) or system.diffusions[anchor] >= slowest or box.radius:
        return None
    points = _points(system, forecast, anchor, slowest)
    bounds = space.bounds_of(mobile // len(system.species))
    surface, shape = system.surface_of(mobile), bounds[0]
    is_plain = shape.is_box and len(bounds) == 1
    if not points.size or (system.surface_of(anchor) and not is_plain) or (surface and len(surface.faces) != 1):
        return None
    sides = np.array(box.sides)
    if is_plain or surface:
        shape = surface.shape if surface else shape
        axes = [axis for axis in range(space.dimension) if not surface or axis != surface.faces[0] // 2]
        sites = (points[:, axes] - shape.low[axes]) / (shape.high - shape.low)[axes] * sides
    else:
        # It is as far from the nearest wall as in the real shape, and no nearer to any other.
        depths = np.min([surface_distances(one, points) for one in bounds], axis=0)[:, None]
        nearest = np.minimum(depths * (sides.min() / shape.width if shape.radius else 1.0), sides / 2)
        points, nearest = (np.resize(rows, (_SITES, rows.shape[1])) for rows in (points, nearest))
        sites = nearest + np.random.default_rng(0).random(nearest.shape) * (sides / 2 - nearest)
        sites[:, np.argmin(sides)] = nearest[:, np.argmin(sides)]
        if shape.radius and shape.half[0]:
            sites[:, 0] = (points[:, 0] - shape.low[0]) / (shape.high - shape.low)[0] * sides[0]
            sites[:, np.argmin(sides[1:]) + 1] = nearest[:, 1:].min(axis=1)
    return replace(box, sites=tuple(map(tuple, np.unique(sites.clip(0, sides), axis=0).tolist())))


def _points(system: System, forecast: Forecast, anchor: int, slowest: float) -> NDArray:
    """Return some of the places at which a population starts or is made, or none if it can also be anywhere."""
    places, given = places_of(system, forecast, system.species_of_populations[anchor].name, slowest)
    random, on = np.random.default_rng(0), system.species_of_populations[anchor].place.on
    if len(given):
        return random.permutation(given)[:_SITES]
    if not places or not all(place.spots or place.inside for place in places):
        return np.empty((0, 3))
    count = math.ceil(_SITES / len(places))
    compartment = anchor // len(system.species)
    held = [place.onto(on) for place in places if place.point or _reaches(system, place.onto(on), compartment)]
    found = [
        in_space(np.array([place.point])) if place.point else scatter(system.space, count, random, place, compartment)
        for place in held
    ]
    return np.vstack([np.empty((0, 3)), *found])


def _reaches(system: System, place: Place, compartment: int) -> bool:
    return (system.space.shares if place.spots else system.space.volumes)(place)[compartment] > 0
