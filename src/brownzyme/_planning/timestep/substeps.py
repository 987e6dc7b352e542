"""How finely a step is cut into substeps beside each surface, so that motion is right whatever the reactions' step."""

import math
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.lengths import (
    constriction,
    substep_lengths,
    substeps_between,
    surface_substep_length,
    width_at_membrane,
    width_of,
)
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.shapes import Shape
from brownzyme._model.geometry.space import Space
from brownzyme._planning.context import Context
from brownzyme._planning.diffusion.half_line import crossing_constant, longest_crossing
from brownzyme._planning.timestep.releases import Cloud
from brownzyme._tables.geometry import Substep

_OF_WIDTH = 0.125
"""Beside a membrane, the rms displacement of a substep is at most this fraction of the compartment's width.

`validation/studies/motion.py` measures the error that this leaves.
"""
_SELDOM = 0.01  # a membrane that is passed at fewer of the hits than this leaves each side mixed
_TRANSPARENT = 0.005  # a membrane's D / P over the shortest length of a gradient. It bounds the error at any substep
_IMBALANCE = 0.005  # the largest error in the ratio of the concentrations on the two sides of a membrane
_FEWEST_AT_MEMBRANE = 12
"""The fewest substeps before a sample, or in the life of a molecule from a source. The probability of passing is that
of a steady flow, and is 6% low at first."""
_FEWEST_AT_BRANCH = 100
"""The same on a surface that branches. One substep alone takes a quarter too few molecules past three branches."""
_WELL_MIXED = 0.01  # the relative variation of a concentration below which its gradients cannot matter
_MIXING_TIMES, _FEWEST_SUBSTEPS = 8, 20  # between two samples, for such a species


def _mixing_time(space: Space, diffusion: float) -> float:
    """Return L² / (π² D) in seconds, the life of the slowest mode between walls L apart. Obstacles lengthen it."""
    longest = float((space.shape.high - space.shape.low).max())
    return constriction(space) * longest**2 / (math.pi**2 * diffusion) if diffusion else math.inf


def relative_variation(context: Context, species: int) -> float:
    """Return about the share by which a species' concentration can vary in a compartment, once its start has mixed.

    It is the sum of the Damköhler number, turnover x mixing time, and the Biot number at a membrane, P L / 2D.
    """
    system, forecast, turnover = context.system, context.forecast, context.turnover
    space, one = system.space, system.species[species]
    if space.absorbs or not one.diffusion:
        return math.inf
    populations = range(species, system.populations, len(system.species))
    rate = max(
        forecast.mean(turnover.lost[:, k] + turnover.made[:, k], forecast.amounts[:, k]) / 2 for k in populations
    )
    damkohler = rate * _mixing_time(space, one.diffusion) if rate else 0.0
    ways = (
        space.permeability(one.name, *way) * space.compartments[max(way)].shape.width / 2 for way in space.interfaces
    )
    biot = max(ways, default=0.0) / one.diffusion
    return float(damkohler + (biot * constriction(space) if biot else 0.0))


def _enough_if_uniform(context: Context, species: int, interval: float) -> float:
    """Return the rms displacement in µm that suffices for a species that is uniform whenever that counts, or else 0."""
    space, diffusion = context.system.space, context.system.species[species].diffusion
    length = math.sqrt(2 * diffusion * interval / _FEWEST_SUBSTEPS)
    if not (context.forecast.has_gradients or context.system.may_be_nonuniform):
        return length
    mixes = interval > _MIXING_TIMES * _mixing_time(space, diffusion)
    return (
        length / math.sqrt(constriction(space)) if mixes and relative_variation(context, species) < _WELL_MIXED else 0.0
    )


def _to_resolve(cloud: Cloud | None, membrane: Shape, diffusion: float, interval: float) -> float:
    """Return the seconds within which the flux through a membrane must be right."""
    return min(interval, cloud.time_at(membrane, diffusion)) if cloud else interval


def _width_to_resolve(context: Context, species: int, source: int, target: int, seconds: float) -> float:
    """Return the width, in µm, that the substeps at a membrane must resolve, which is that of its narrower side.

    A membrane holds molecules back as a layer of the depth D / P would. If that is next to nothing, beside the wider
    side and beside the way that a molecule goes in those seconds or in its life, the membrane only marks a place.
    """
    system, forecast, space = context.system, context.forecast, context.system.space
    name, diffusion = system.species[species].name, system.species[species].diffusion
    narrower, wider = sorted(width_at_membrane(space, side) for side in (source, target))
    out, back = space.permeability(name, source, target), space.permeability(name, target, source)
    populations = [system.population(name, side) for side in (source, target)]
    loss = max(forecast.mean(context.turnover.lost[:, k], forecast.amounts[:, k]) for k in populations)
    shortest = min(
        wider, space.compartments[max(source, target)].shape.width, math.sqrt(2 * diffusion / max(1 / seconds, loss))
    )
    return wider if out == back and diffusion / out < _TRANSPARENT * shortest else narrower


def _at_membrane(diffusion: float, out: float, back: float, width: float, interval: float) -> float:
    """Return the longest rms displacement, in µm, of a substep that may pass a membrane with those permeabilities."""
    resolving = min(_OF_WIDTH * width, math.sqrt(2 * diffusion * interval / _FEWEST_AT_MEMBRANE))
    seldom_passed = _SELDOM / crossing_constant(out, back, diffusion)
    return min(max(resolving, seldom_passed), longest_crossing(out, back, diffusion))


def _balanced(length: float, kappa: float, passages: NDArray) -> float:
    """Return a substep, up to that length, at which a membrane keeps the equilibrium between its two sides.

    The flux through a membrane depends on the length of the substeps, and a narrow passage shortens those on one side
    only. So the substep is reduced until it is the limit on both sides over nearly all of the membrane. `passages`
    holds the limit that narrow passages set at points on the membrane, in µm.
    """
    while passages.size:
        passing = kappa * length / (1 + kappa * length)
        if passing * (1 - passing) * np.mean(1 - np.minimum(passages / length, 1)) <= _IMBALANCE:
            break
        length *= 0.9
    return length


def _shapes_between(space: Space, source: int, target: int) -> set[int]:
    """Return the compartments, of two that touch, whose own shapes have the faces between them."""
    outer, inner = sorted((source, target))
    around = inner
    while around > outer:
        around = space.compartments[around].parent
    return {inner} if around == outer else {inner, outer}


def _passages(space: Space, source: int, target: int) -> NDArray:
    shapes = (space.compartments[index].shape for index in _shapes_between(space, source, target))
    return np.concatenate([substeps_between(space, shape, (source, target)) for shape in shapes])


def _equalise(space: Space, faces: NDArray, crossed: list[tuple[int, int]]) -> None:
    """Give both sides of each membrane the same substeps, so that its probabilities keep their ratio.

    One shape may border several compartments, so a shorter substep is passed on from neighbour to neighbour.
    """
    groups = [
        tuple(np.transpose([(side, one) for one in _shapes_between(space, *way) for side in way if side <= one]))
        for way in crossed
    ]
    while unequal := [group for group in groups if np.ptp(faces[group])]:
        for group in unequal:
            faces[group] = faces[group].min()


def substep_table(context: Context, interval: float) -> NDArray:
    """Return the longest rms displacement of a substep beside the faces and the edges, by population and surface."""
    system, space = context.system, context.system.space
    lengths, compartments = substep_lengths(space), len(space.compartments)
    table = np.full((compartments, len(system.species), lengths.shape[1]), np.inf, Substep.dtype)
    passages = cache(partial(_passages, space))
    if compartments > 1 or np.isfinite(lengths).any():
        for index, species in enumerate(system.species):
            # The margin keeps rounding from cutting a step in two.
            own = np.maximum(lengths, enough := _enough_if_uniform(context, index, interval)) * (1 + 1e-9)
            cloud = None if enough else Cloud.of(context, species, interval)
            own = np.minimum(own, cloud.substeps(space, own.shape)) if cloud else own
            crossed = [way for way in space.interfaces if species.diffusion and space.permeability(species.name, *way)]
            for source, target in crossed:
                out, back = (space.permeability(species.name, *way) for way in ((source, target), (target, source)))
                seconds = _to_resolve(cloud, space.compartments[max(source, target)].shape, species.diffusion, interval)
                width = _width_to_resolve(context, index, source, target, seconds)
                face = _at_membrane(species.diffusion, out, back, width, seconds)
                kappa = crossing_constant(out, back, species.diffusion)
                face = _balanced(face, kappa, passages(*sorted((source, target))).clip(enough))
                for surface in _shapes_between(space, source, target):
                    sides = [side for side in (source, target) if side <= surface]
                    own[sides, surface] = np.minimum(own[sides, surface].min(axis=0), [face, math.inf])
            _equalise(space, own[..., 0], crossed)
            for row, (mesh, holders) in space.obstacles.items():
                passing = list(space.regions.values())[row - compartments].permeabilities.get(species.name, 0.0)
                if passing and species.diffusion:
                    width = min(width_of(space, holders[0]), mesh.width)
                    seconds = _to_resolve(cloud, mesh, species.diffusion, interval)
                    own[:, row, 0] = own[:, row, 0].clip(
                        max=_at_membrane(species.diffusion, passing, passing, width, seconds)
                    )
            table["face"][:, index], table["edge"][:, index] = own[..., 0], own[..., 1]
    table = table.reshape(system.populations, lengths.shape[1])
    for population in range(system.populations):
        if lived_on := system.surface_of(population):
            length, diffusion = (
                surface_substep_length(space, lived_on),
                system.species_of_populations[population].diffusion,
            )
            if isinstance(lived_on.shape, Mesh) and lived_on.shape.branches and diffusion:
                length = min(length, math.sqrt(2 * diffusion * interval / _FEWEST_AT_BRANCH))
            table[population] = length, np.inf
    return table
