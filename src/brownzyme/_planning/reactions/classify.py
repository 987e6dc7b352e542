"""Gives each reaction channel its kind, and groups the channels that share a radius or a layer."""

import math
from collections import defaultdict
from dataclasses import replace

from brownzyme._model.geometry.lengths import width_of
from brownzyme._model.system import System
from brownzyme._planning.context import Context
from brownzyme._planning.diffusion.anchors import anchored_box
from brownzyme._planning.diffusion.returns import equivalent_box
from brownzyme._planning.laws.channels import Channel, surface_of
from brownzyme._planning.reactions.adsorption import Adsorption
from brownzyme._planning.reactions.kind import ReactionKind
from brownzyme._planning.reactions.ligand_receptor import LigandReceptor
from brownzyme._planning.reactions.pair import Pair
from brownzyme._planning.reactions.sensor_pair import SensorPair
from brownzyme._planning.reactions.surface_pair import SurfacePair
from brownzyme._planning.reactions.unimolecular import Unimolecular
from brownzyme._planning.reactions.volume_pair import VolumePair
from brownzyme._planning.reactions.well_mixed import WellMixed

_DEVIATIONS = 4  # a Poisson count exceeds its mean by this many standard deviations about once in 30,000 times
_CORRECTED = 1.1  # the corrections may raise a rate constant by this factor


def classify(context: Context, doublings: int) -> list[ReactionKind]:
    """Return the kinds in the order of the engine's tables: pairs, adsorptions, single partners, and then the rest.

    The rate constant that is kept in reserve for co-located molecules is doubled `doublings` times.
    """
    paired, adsorbing, others = defaultdict(list), defaultdict(list), []
    for channel in context.channels:
        if len(channel.partners) == 2:
            paired[channel.partners].append(channel)
        elif channel.adsorbs:
            adsorbing[channel.partners[0], surface_of(context.system, channel).owner].append(channel)
        else:
            others.append(channel)
    others.sort(key=lambda channel: (not channel.partners, channel.partners))
    pairs = [_pair(context, populations, tuple(group)) for populations, group in sorted(paired.items())]
    return [
        *_with_colocated(context, pairs, doublings),
        *(Adsorption.of(context, ligand, tuple(group)) for (ligand, _), group in sorted(adsorbing.items())),
        *((Unimolecular if one.well_mixed_law is None else WellMixed)(channels=(one,)) for one in others),
    ]


def _pair(context: Context, populations: tuple[int, ...], channels: tuple[Channel, ...]) -> Pair:
    system, forecast, (first, second) = context.system, context.forecast, populations
    diffusion = float(system.diffusions[first] + system.diffusions[second])
    loss_rates = context.turnover.lost[:, first] + context.turnover.lost[:, second]
    # Every kind of pair is made from the fields of this one, which is kept if no other kind applies.
    pair: Pair = VolumePair(
        channels=channels,
        populations=populations,
        diffusion=diffusion,
        first_share=float(system.diffusions[first]) / diffusion,
        loss_rate=forecast.mean(loss_rates, sum(channel.rates for channel in channels)),
        box=equivalent_box(system, first),
        width=min(_width(system, one) for one in populations),
    )
    on_surfaces = sum(int(system.dimensions[one] == 2) for one in populations)
    if on_surfaces == 1:
        pair = LigandReceptor.of(context, pair)
    if box := anchored_box(system, forecast, populations):
        pair = replace(pair, box=box)
    if all(channel.is_sensor_pair for channel in channels):
        return SensorPair.of(context, pair, on_surfaces)
    return SurfacePair.of(context, pair) if on_surfaces == 2 else pair


def _width(system: System, population: int) -> float:
    surface = system.surface_of(population)
    return surface.width if surface else width_of(system.space, system.compartment_of(population))


def _most_made_at_a_point(context: Context, immobile_partners: set[int]) -> float:
    """Return about the most molecules of those populations that reactions will put on one point."""
    forecast, is_immobile, most = context.forecast, context.system.diffusions == 0, 0.0
    growing = sum(forecast.peaks[one] for one in immobile_partners if forecast.peaks[one] > forecast.amounts[0, one])
    for channel in context.channels:
        sites = [partner for partner in channel.partners if is_immobile[partner]]
        gain = sum(copies for population, copies in channel.change.items() if is_immobile[population])
        if gain > 0 and (sites or channel.reaction.place.point):
            each = growing / max(forecast.amounts[0, sites].sum(), 1)
            most = max(most, each + _DEVIATIONS * math.sqrt(each) + 2)
    return most


def _with_colocated(context: Context, pairs: list[Pair], doublings: int) -> list[Pair]:
    """Return the pairs, with radii that allow for immobile molecules which share a point and so act as one site.

    All the pairs of one mobile population are searched for as far as its fullest site reaches.
    """
    forecast = context.forecast
    with_immobile = {
        index: pair.populations if pair.first_share == 1 else pair.populations[::-1]
        for index, pair in enumerate(pairs)
        if pair.first_share in (0, 1) and pair.DEPLETES
    }
    most_at_start = forecast.pattern.most_colocated
    most_made = _most_made_at_a_point(context, {immobile for _, immobile in with_immobile.values()})
    found = list(pairs)
    for index, (mobile, immobile) in with_immobile.items():
        sharing = {other: partner for other, (own, partner) in with_immobile.items() if own == mobile}
        at_start = min(most_at_start, sum(math.ceil(forecast.peaks[partner]) for partner in sharing.values()))
        if at_start <= 1 and not most_made:
            continue
        each = max(pairs[other].largest_constant for other in sharing) * _CORRECTED
        reserve = min((at_start + most_made) * each, pairs[index].reserved_constant())
        is_constant = not any(channel.change.get(immobile) for channel in context.channels)
        is_catalyst_at_a_point = is_constant and not forecast.pattern.occupied[immobile]
        copies = max(round(forecast.amounts[0, immobile]), 1) if is_catalyst_at_a_point else 1
        constant = max(at_start * each, reserve) * 2**doublings
        found[index] = replace(pairs[index], colocated_constant=constant, copies=min(copies, most_at_start))
    return found
