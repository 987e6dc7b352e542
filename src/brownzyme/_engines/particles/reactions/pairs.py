"""The test of two molecules that are within the search distance of each other, for every kind of pair."""

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._engines.particles.control.steps import count_in_tally
from brownzyme._engines.particles.geometry.view import holds_midpoint
from brownzyme._engines.particles.neighbours.candidates import Candidate, Candidates, slots_of
from brownzyme._engines.particles.neighbours.nearest import NO_PARTNERS, Partners
from brownzyme._engines.particles.reactions.chemistry import NO_EVENT, Chemistry, Outcome
from brownzyme._engines.particles.reactions.competition import needed_in_competition
from brownzyme._engines.particles.reactions.encounters import constant_needed
from brownzyme._engines.particles.reactions.geminate import EXCLUDED, UNRELATED_PAIR, relation_of, were_made_together
from brownzyme._engines.particles.reactions.rates import is_drawn, local_constant, note_event
from brownzyme._engines.particles.state.particles import Particles, is_newborn
from brownzyme._engines.particles.state.random import Random, uniform
from brownzyme._engines.particles.vectors import Vector, along, scaled, separation, vector, wrapped
from brownzyme._tables.columns import COMPARED, SIMULATED, WAITING
from brownzyme._tables.control import SECOND_ORDER_LOSS
from brownzyme._tables.encounters import Encounter


@inlined
def is_site_at_first(random: Random, pair: Encounter) -> bool:
    """Draw whether the reaction sphere lies around a pair's first molecule.

    It lies around the one that stays, and the pair reacts there. So its rate is uniform right up to any wall.
    """
    return uniform(random) >= pair.second_site_probability


@exported
def test_pair(particles: Particles, chemistry: Chemistry, candidates: Candidates, row: Candidate) -> Outcome:
    """Test a candidate, together with any whose immobile molecule lies at the same point."""
    molecules, space, is_matched = particles.molecules, particles.space, chemistry.rules.boundary.is_matched
    pair = chemistry.rules.encounters.rows[row.encounter]
    first, second = vector(row.first_point), vector(row.second_point)
    apart = separation(space.frame, first, second)
    is_swapped = pair.first == pair.second and uniform(particles.random) < 0.5
    # The pair's centre of diffusion is where its rate law is estimated.
    centre = second if pair.first_share == 1 else wrapped(space.frame, along(first, pair.first_share, apart))
    at_first = not is_matched or is_site_at_first(particles.random, pair)
    site, apart = (first, apart) if at_first else (second, scaled(-1.0, apart))
    other = pair.second if at_first else pair.first
    needed = constant_needed(pair, particles, chemistry, other, site, apart, slots_of(molecules, pair, row))
    if not is_matched:
        site = centre
    if needed > pair.covered_constant:
        return NO_EVENT, site, NO_PARTNERS
    if pair.joins_volume_and_surface or not holds_midpoint(space, particles.populations[pair.first].location, centre):
        centre = site
    return _test_channels(particles, chemistry, candidates, row, site, centre, needed, at_first, is_swapped)


@kernel
def _test_channels(
    particles: Particles, chemistry: Chemistry, candidates: Candidates, row: Candidate, site: Vector, centre: Vector,
    needed: float, at_first: bool, is_swapped: bool,
) -> Outcome:  # fmt: skip
    """Sum the local rate constants of a site's channels, and if they pass the `needed` one, draw one of them.

    The constants of a molecule that has already been consumed in this step are summed too. An event that they would
    have given is a conflict, which the step has cost.
    """
    molecules, encounters = particles.molecules, chemistry.rules.encounters.rows
    pair = encounters[row.encounter]
    chosen, chosen_partners, total = NO_EVENT, NO_PARTNERS, 0.0
    prevented, lost = NO_EVENT, 0.0
    largest = 0.0
    chemistry.estimates.latest.turnover = 0.0
    while True:
        own = encounters[row.encounter]
        first, second = slots_of(molecules, own, row)
        first_index, second_index = (row.second, row.first) if is_swapped else (row.first, row.second)
        partners = (own.first, int(first_index), own.second, int(second_index))
        are_present = molecules.ids[first] >= 0 and molecules.ids[second] >= 0
        largest += own.largest_constant
        relation = relation_of(particles, own, first, second)
        if relation == EXCLUDED or (not are_present and were_made_together(molecules, first, second)):
            return NO_EVENT, site, NO_PARTNERS
        for channel in range(own.channels, own.channels_end):
            constant = local_constant(
                particles, chemistry, channel, site, centre, partners, are_present / pair.covered_constant
            )
            if are_present:
                total += constant
                if is_drawn(particles, constant, total):
                    chosen, chosen_partners = channel, partners
            else:
                lost += constant
                if constant > 0 and constant >= lost * uniform(particles.random):
                    prevented = channel
        if row.next_at_site < 0:
            break
        row = candidates.colocated[row.next_at_site]
    if largest > pair.covered_constant * (1 + 1e-9):
        particles.signals.site_overfull = particles.signals.needs_refit = True
    if pair.competition >= 0:
        needed = needed_in_competition(particles, chemistry, pair, site, partners, needed, total)
    if total <= needed:
        if total + lost > needed:
            site_is_present = molecules.ids[first if at_first else second] >= 0
            note_event(particles, chemistry, prevented, False, 0.0, pair.conflict_weight if site_is_present else 1.0)
        return NO_EVENT, site, NO_PARTNERS
    if relation != UNRELATED_PAIR:
        # The pair never parted. Its other channels must not gain from unbindings that only detailed balance asks for.
        return relation if pair.channels <= relation < pair.channels_end else chosen, site, chosen_partners
    _note_pair_event(particles, chemistry, chosen, chosen_partners)
    return chosen, site, chosen_partners


@kernel
def _note_pair_event(particles: Particles, chemistry: Chemistry, index: int, partners: Partners) -> None:
    """Record the errors of the step at an event of a pair.

    Tests come half a step after their positions on average, so a population that is made at the rate u has the share
    u dt / 2 too many molecules. Beside a source most events are those of new molecules, whose age says nothing of that.
    """
    channel = chemistry.rules.channels[index]
    waiting = consumed_share = 0.0
    for population, molecule in ((partners[0], partners[1]), (partners[2], partners[3])):
        store = particles.molecules.stores[population]
        if channel.is_nonuniform:
            waiting += store.newborn / store.count
        else:
            waiting += (
                0.5 * channel.error_weights[WAITING] * is_newborn(particles, population, store.start + molecule, 2)
            )
        consumed_share += store.consumed / max(store.count - store.newborn, 1)
    # Where concentrations are uniform, what is left of the conflicts adds to the waiting, so their sum limits the step.
    conflicts = 0.0 if channel.is_nonuniform else waiting - (1 - SECOND_ORDER_LOSS) * consumed_share
    waiting += channel.sensitivity * chemistry.estimates.latest.turnover
    note_event(particles, chemistry, index, True, waiting, conflicts)
    if channel.audited_law >= 0:
        count_in_tally(chemistry.control, index, COMPARED + SIMULATED)
