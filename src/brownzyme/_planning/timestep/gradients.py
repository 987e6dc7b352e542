"""The time scales on which molecules spread from their start or leave their compartment, which a step must resolve."""

import math

import numpy as np

from brownzyme._model.expressions.tree import evaluate, names
from brownzyme._model.system import Species, System
from brownzyme._planning.context import Context
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.timestep.errors import depends_on_place

ALLOWED = 0.01
"""A step may use up this share of a reactant, or last for this share of the time that a molecule stays."""
_OF_WIDTH = 0.01  # the rms displacement of the first step, as a share of the space's width
_STAY = 40
"""A molecule counts as staying for L² / 40D between absorbing walls. That is under a third of the mean, L² / 12D, since
those near a wall leave sooner."""


def follows_motion(context: Context, channel: Channel) -> bool:
    """Return whether a channel's events depend on how far molecules have spread in a non-uniform space."""
    unbinds = len(channel.products) == 2 and channel.consumed == (True,)
    depends = depends_on_place(context.system, channel) or (unbinds and channel.reaction.place.confined)
    return channel.is_nonuniform and depends and _fastest(context.system, channel) > 0


def _fastest(system: System, channel: Channel) -> float:
    return float(system.diffusions[[*channel.partners, *channel.estimated, *channel.change]].max(initial=0.0))


def first_step_of(system: System, diffusion: float) -> float:
    """Return the step, in seconds, in which a molecule moves by a hundredth of the space's width."""
    return (_OF_WIDTH * system.space.shape.width) ** 2 / (2 * diffusion)


def first_step(context: Context, channel: Channel) -> float:
    """Return a step that is short enough to show the run what happens in a reaction's region, or in a dense start."""
    system, region = context.system, channel.reaction.place.inside
    diffusion = _fastest(system, channel)
    steps = [first_step_of(system, diffusion)]
    if region:
        steps.append((system.space.regions[region].shape.width / 2) ** 2 / (2 * diffusion))
    if rate := _rate_in_dense_start(context, channel):
        steps.append(ALLOWED / rate)
    return min(steps)


def _rate_in_dense_start(context: Context, channel: Channel) -> float:
    """Return how fast, in 1/s, a reactant is used up while molecules are where they started, or 0 if they leave first.

    They stay in a volume v for v^(2/3) / 6D, and in an area a for a / 4D.
    """
    system, forecast, reaction = context.system, context.forecast, channel.reaction
    densities, longest_stay = {}, 0.0
    for name in {*names(reaction.law), *reaction.change, *reaction.lost}:
        population = channel.populations[name]
        amount, whole = forecast.amounts[0, population], system.measures[population]
        occupied = forecast.pattern.occupied[population] or whole
        densities[name] = amount / occupied
        if amount and occupied < whole / 2:
            dimension, diffusion = system.dimensions[population], system.diffusions[population]
            stay = occupied ** (2 / dimension) / (2 * dimension * diffusion) if diffusion else math.inf
            longest_stay = max(longest_stay, stay)
    used = [
        copies * (channel.volume / system.measures[channel.populations[name]]) / densities[name]
        for name, copies in reaction.lost.items()
        if densities[name]
    ]
    rate = max(used, default=0.0) * float(evaluate(reaction.law, densities))
    return rate if 0 < rate < math.inf and rate * longest_stay > ALLOWED else 0.0


def _stay(system: System, population: int) -> float:
    """Return the seconds until a wall or a membrane takes a mobile molecule from its compartment.

    Through membranes of area A and permeability P, that is V / (the sum of P A) plus the time to reach them.
    """
    space, species, volume = system.space, system.species_of_populations[population], system.measures[population]
    widths = space.shape.high - space.shape.low
    if space.shape.is_mesh:
        widths = np.minimum(widths, space.shape.width)
    between_absorbing = (width for width, walls in zip(widths, space.walls, strict=True) if "absorbing" in walls)
    stays = [width**2 / (_STAY * species.diffusion) for width in between_absorbing]
    stays += [space.shape.width**2 / (_STAY * species.diffusion)] * bool(space.sinks)
    conductance = sum(
        area * space.permeability(species.name, source, target)
        for (source, target), area in space.interfaces.items()
        if source == system.compartment_of(population)
    )
    if conductance:
        stays.append(volume / conductance + volume ** (2 / space.dimension) / (_STAY * species.diffusion))
    return float(min(stays, default=math.inf))


def shortest_stay(system: System, channel: Channel) -> float:
    """Return the shortest stay, in seconds, of the molecules that a channel finds where they were as the step began."""
    needed = [population for population, _, _ in channel.needs if channel.well_mixed_law is None]
    mobile = (one for one in (*channel.partners, *channel.estimated, *needed) if system.diffusions[one])
    return min((_stay(system, population) for population in mobile), default=math.inf)


def stay_in(system: System, species: Species, region: str) -> float:
    """Return the seconds until a molecule leaves its compartment, or the region if one is named."""
    space = system.space
    stays = [_stay(system, system.population(species.name, index)) for index in range(len(space.compartments))]
    if region and space.regions[region].membrane is None:
        stays.append(space.regions[region].shape.width ** 2 / (_STAY * species.diffusion))
    return min(stays)


def seen_within_steps(system: System) -> list[tuple[Species, str]]:
    """Return the mobile species that are read or changed between the ends of two steps, each with its region or ""."""
    seen = set(system.timeline.watched)
    for action in system.timeline.actions:
        if action.when is None and action.delay is None:
            continue
        formulas = filter(None, (action.delay, action.priority, *action.values))
        seen |= action.changed | {name for formula in formulas for name in names(formula)}
        taken = [name for pair in action.moves for name in pair if name] + [name for name, _, _ in action.keeps]
        regions = [region for region in (action.place.inside, action.place.outside) if region]
        seen |= {f"{name}@{region}" for name in taken for region in regions}
    split = (name.partition("@")[::2] for name in sorted(seen))
    found = [(system.species[system.index[name]], region) for name, region in split if name in system.index]
    return [(species, region) for species, region in found if species.diffusion]
