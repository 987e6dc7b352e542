"""The default step: the longest whose predicted error stays under 1%."""

import math
from dataclasses import dataclass

import numpy as np

from brownzyme._errors import ModelError, Problems
from brownzyme._kinetics.channels import Channel, label
from brownzyme._kinetics.encounters import Encounter, Traffic
from brownzyme._kinetics.forecast import Forecast
from brownzyme._kinetics.halfline import crossing_chance
from brownzyme._model import limits
from brownzyme._model.expression import evaluate, names
from brownzyme._model.system import System

_AIM = 0.005
"""Of each rate. Errors add up along a pathway, so half of the 1% is kept in hand."""
_ROOMY = 0.2  # the default step keeps a tested radius within this share of the space's width


@dataclass(frozen=True)
class Limit:
    step: float
    reason: str


def step_error_rate(channel: Channel, forecast: Forecast, flow: Traffic) -> float:
    """Times the step, this is the share by which the channel runs slow.

    A molecule that is made during a step waits for the next to meet a partner, or to leave its siblings. And
    neighbours stand still.
    """
    waiting = sum(np.maximum(flow.made[:, kind], 0.1 * flow.lost[:, kind]) for kind in channel.contacts)
    pairing = forecast.mean(waiting, channel.rates) if len(channel.contacts) == 2 else 0.0
    clumping = 0.0
    for reading in channel.readings:
        # m times the variance is the square of the law's sensitivity. A law that has saturated may yet be misread.
        sensitivity = max(math.sqrt(reading.form.neighbour * reading.variance), 0.2)
        clumping += sensitivity * forecast.mean(flow.clumped[:, reading.kinds].max(axis=1), channel.rates)
    return (pairing + clumping + sorting_rate(channel, forecast)) / 2


def sorting_rate(channel: Channel, forecast: Forecast) -> float:
    """How fast the rate would drift if nothing moved, as the places with the highest local rates are used up."""
    rate = np.zeros(forecast.times.size)
    for kind in {*channel.contacts, *(k for reading in channel.readings for k in reading.kinds)} & {*channel.change}:
        present = np.maximum(forecast.amounts[:, kind], 1e-9 if kind in channel.contacts else 1.0)
        rate += abs(channel.change[kind]) * channel.rates / present
    return forecast.mean(rate, channel.rates) * channel.variance


def _crowded_start(system: System, channel: Channel) -> float:
    """How fast a reactant is used up while molecules are still in their starting regions, or 0 if they leave first."""
    reaction, space = channel.reaction, system.space
    volume, crowded, lasts = space.compartments[channel.compartment].volume, {}, 0.0
    for species in (system.species[system.index[name]] for name in {*names(reaction.law), *reaction.change}):
        extent = volume if species.place.point else space.volumes(species.place)[channel.compartment]
        amount = species.amount * space.shares(species.place)[channel.compartment]
        crowded[species.name] = amount / extent if extent else 0.0
        if amount and extent < volume / 2:
            lasts = max(lasts, extent ** (2 / 3) / (6 * species.diffusion) if species.diffusion else math.inf)
    used = [-copies / crowded[name] for name, copies in reaction.change.items() if copies < 0 and crowded[name]]
    rate = max(used, default=0.0) * float(evaluate(reaction.law, crowded))
    return rate if 0 < rate < math.inf and rate * lasts > 0.01 else 0.0


def _pattern_limits(
    system: System, channel: Channel, forecast: Forecast, flow: Traffic, interval: float
) -> list[Limit]:
    """Where concentrations are uneven, a molecule's place at the end of a step stands for the whole step."""
    name, coefficients, space, found = label(channel.reaction), system.diffusions, system.space, []
    if (channel.readings or channel.contacts[1:]) and (rate := _crowded_start(system, channel)):
        found.append(Limit(0.01 / rate, f"{name} is fast while the molecules are crowded at their start"))
    for kind, copies in channel.change.items():
        if copies < 0 and coefficients[kind] and (rate := forecast.mean(flow.lost[:, kind], channel.rates)):
            found.append(Limit(0.01 * channel.share / rate, f"the gradients that {name} builds must be resolved"))
    involved = [*channel.contacts, *(kind for reading in channel.readings for kind in reading.kinds)]
    if fastest := coefficients[involved + [kind for kind, *_ in channel.needs]].max(initial=0.0):
        # The time for which such a molecule stays: until the next sample, or until a wall or a membrane takes it.
        stays = [5 * interval, forecast.duration / 2]
        widths = space.shape.high - space.shape.low
        stays += [
            width**2 / (40 * fastest) for width, walls in zip(widths, space.walls, strict=True) if "absorbing" in walls
        ]
        leaving = [
            area * space.permeability(system.species_of_kinds[kind].name, source, target)
            for (source, target), area in space.interfaces.items()
            for kind in {*involved, *channel.change}
            if source == channel.compartment
        ]
        volume = space.compartments[channel.compartment].volume
        stays += [volume / max(leaving) + volume ** (2 / 3) / (40 * fastest)] if any(leaving) else []
        found.append(Limit(0.01 * min(stays), f"{name} must follow its molecules as they spread"))
    return found


def _space_limits(system: System, interval: float) -> tuple[list[Limit], list[Limit]]:
    """Limits that the default step keeps, and those that every step must."""
    space, soft, hard = system.space, [], []
    fastest = max(species.diffusion for species in system.species)
    curved = [c.shape.radius for c in space.compartments if c.shape.radius]

    def lasting(distance: float, diffusion: float) -> float:
        return distance * distance / (2 * diffusion) if diffusion else math.inf

    if space.absorbs and (space.shape.radius or len(space.compartments) > 1):
        half = space.shape.width / 2
        soft.append(Limit(lasting(0.15 * half, fastest), "steps must be short beside the absorbing wall"))
        hard.append(Limit(lasting(0.5 * half, fastest), "a step would cover half of the way to the absorbing wall"))
    if curved and system.patterned:
        step = max(lasting(0.2 * min(curved), fastest), interval / 20)
        soft.append(Limit(step, "steps must be short beside a curved wall"))
    for source, target in space.interfaces:
        for species in system.species:
            out, back = (space.permeability(species.name, *way) for way in ((source, target), (target, source)))
            if out and species.diffusion:
                # kappa = P sqrt(pi dt / D) is about the chance of passing at each hit.
                unit = species.diffusion / math.pi / (out + back) ** 2
                width = min(space.compartments[index].shape.width for index in (source, target))
                reason = f"{species.name} must cross its membrane at the right rate"
                soft.append(Limit(max(0.01**2 * unit, lasting(width / 8, species.diffusion)), reason))
                steps = unit * np.geomspace(0.25, 1e4, 80)
                allowed = [dt for dt in steps if crossing_chance(out, back, species.diffusion, dt) < 0.98]
                hard.append(Limit(float(allowed[-1]), f"{species.name} could not cross its membrane fast enough"))
    return soft, hard


def _radius_limit(system: System, encounter: Encounter, share: float) -> float:
    """The longest step at which the tested radius stays within a share of the width, or near Smoluchowski's."""
    width = system.space.compartments[encounter.channels[0].compartment].shape.width
    radius = encounter.radius(encounter.bound)
    most = max(share * width, min(1.2 * radius, (radius + width / 2) / 2))
    step = 4 * math.pi / 3 * most**3 / encounter.bound if encounter.bound else math.inf
    while step < math.inf and encounter.tested(step) > most:
        step *= 0.9
    return step


def check_radii(system: System, encounters: list[Encounter], step: float | None) -> None:
    problems = Problems()
    for encounter in encounters:
        channel = max(encounter.channels, key=lambda channel: channel.bound)
        half = system.space.compartments[channel.compartment].shape.width / 2
        if (radius := encounter.radius(encounter.bound)) >= 0.98 * half:
            remedy = "raise the diffusion coefficients, enlarge the space, or use --engine ssa"
        elif step and (radius := encounter.tested(step)) > half:
            remedy = f"use a step under {_radius_limit(system, encounter, 0.49):.2g} s, or leave it to the default"
        else:
            continue
        message = f"its radius of {radius:.3g} um is beyond half the width of the space, {half:.3g} um; {remedy}"
        problems.add(label(channel.reaction), message)
    problems.check()


def choose_step(
    system: System,
    channels: list[Channel],
    encounters: list[Encounter],
    forecast: Forecast,
    flow: Traffic,
    interval: float,
) -> Limit:
    """A step that divides the interval between samples. The user's step is shortened until it does."""
    check_radii(system, encounters, None)
    soft, hard = _space_limits(system, interval)
    if (wanted := system.settings.step) is not None:
        chosen = Limit(wanted, "as given")
    else:
        for channel in channels:
            name, rate = label(channel.reaction), step_error_rate(channel, forecast, flow)
            soft.append(Limit(_AIM / rate if rate else math.inf, f"{name} must stay within {_AIM:.1%} of its rate"))
            soft += _pattern_limits(system, channel, forecast, flow, interval) if system.patterned else []
        for encounter in encounters:
            reason = f"the radius of {label(encounter.channels[0].reaction)} must stay small beside the space"
            soft.append(Limit(_radius_limit(system, encounter, _ROOMY), reason))
        soft.append(Limit(interval, "nothing limits it but the time between samples"))
        chosen = min([*soft, *hard], key=lambda limit: limit.step)
    stride = max(math.ceil(interval / chosen.step * (1 - 1e-9)), 1)
    limits.check(stride * forecast.duration / interval, limits.STEPS, "steps", f"{chosen.reason}; shorten the run")
    step = interval / stride
    if wanted is not None:
        check_radii(system, encounters, step)
        for limit in hard:
            if step > limit.step:
                raise ModelError(f"run.step: at {step:.3g} s {limit.reason}; use a step under {limit.step:.2g} s")
        if not math.isclose(step, wanted, rel_tol=1e-6):
            return Limit(step, f"the given {wanted:.4g} s, shortened to divide the time between samples")
    return Limit(step, chosen.reason)
