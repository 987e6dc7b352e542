"""Mass action in a rectangular sheet by finite differences. Each membrane must be shut or wide open."""

import math

import numpy as np
from numpy.typing import ArrayLike

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate
from brownzyme._model.geometry.points import holds
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.space import Place

_CELLS, _FEWEST_STEPS = 200, 2000


def counts(model: bz.Model, times: ArrayLike) -> Floats:
    """Return the counts by time and species."""
    system, space = model._system, model._system.space
    sides = space.shape.high / _CELLS
    points = np.stack(np.meshgrid(*np.outer(sides, np.arange(_CELLS) + 0.5), indexing="ij"), -1).reshape(-1, 2)
    homes = space.locate_all(points).reshape(_CELLS, _CELLS)

    def cover(place: Place) -> Floats:
        if place.point is None:
            return holds(space, place, points).reshape(homes.shape) * 1.0
        return (np.abs(points - place.point) < 0.75 * sides).all(axis=1).reshape(homes.shape) * 1.0

    def flows(name: str, diffusion: float, axis: int) -> Floats:
        """Return the share of a difference that goes to the next cell in a second."""
        passes = np.eye(len(space.compartments))
        for way in space.interfaces:
            passes[way] = space.permeability(name, *way) > 0
        found = diffusion / sides[axis] ** 2 * passes[homes, np.roll(homes, -1, axis)]
        np.moveaxis(found, axis, 0)[-1] *= space.periodic[axis]
        return found

    fields = {one.name: one.amount * cover(one.place) / cover(one.place).sum() / sides.prod() for one in system.species}
    links = [(one.name, axis, flows(one.name, one.diffusion, axis)) for one in system.species for axis in (0, 1)]
    covers, now, found = [cover(reaction.place) for reaction in system.reactions], 0.0, []
    for time in np.ravel(times):
        steps = max(math.ceil(6 * (time - now) * system.diffusions.max() / sides.min() ** 2), _FEWEST_STEPS)
        step, now = (time - now) / steps, time
        for _ in range(steps):
            for reaction, inside in zip(system.reactions, covers, strict=True):
                events = step * inside * evaluate(reaction.law, fields)
                fields |= {name: fields[name] + copies * events for name, copies in reaction.change.items()}
            for name, axis, link in links:
                moved = step * link * (fields[name] - np.roll(fields[name], -1, axis))
                fields[name] = fields[name] - moved + np.roll(moved, 1, axis)
        found.append([field.sum() * sides.prod() for field in fields.values()])
    return np.array(found)
