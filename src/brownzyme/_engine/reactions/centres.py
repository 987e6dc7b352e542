"""Measures how the concentration at an anchored reader differs from its mean among the neighbours that a law reads.

Where the concentration is uniform, the volumes out to the first m - 1 neighbours are spread evenly below that out to
the m-th. So a sphere with the share e of that volume holds (m - 1) e of them on average, whatever the concentration
is. Beside a source it holds more, and beside a sink fewer. This needs no model of the source, and no events.
"""

import math
from typing import Any

from brownzyme._compiled import layout
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.reactions.factors import arrival_volumes
from brownzyme._engine.reactions.local import Chemistry
from brownzyme._engine.search.neighbours import Contacts, others, prepare_search, radius_holding, standing
from brownzyme._engine.space.questions import in_place, locate, random_site
from brownzyme._engine.state.molecules import position
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.random import pick
from brownzyme._engine.vectors import Vector, vector


@kernel
def probe_centres(p: Population, c: Chemistry, steps: int) -> None:
    """Probe one reader of each listed species. The probe stands for so many steps."""
    for row in c.rules.centres:
        readers, site, contacts = _any_reader(p, c, row)
        if not (readers and others(p.molecules, row.kind, contacts) and standing(p, row.kind, contacts)):
            continue
        arrival_volumes(p, c.reader, True, row.kind, site, row.neighbour, contacts, False)
        volumes, inner = c.reader.volumes, row.neighbour - 1
        tally = c.meter.tallies[c.meter.course[0].replicate, row.channel][row.column :]
        concentration = inner / volumes[inner]
        weight = row.scale * concentration * steps * p.setup[0].step
        tally[layout.WEIGHT] += weight
        tally[layout.LOGARITHM] += weight * math.log(concentration)
        for sphere in range(layout.SPHERES):
            share, held = layout.SHRINKING ** (sphere + 1), 0
            while held < inner and volumes[held] < share * volumes[inner]:
                held += 1
            # A slow molecule stays in the sphere from one probe to the next, and must count only once.
            moved = p.kinds[row.kind].sigma ** 2 * steps * readers
            fresh = min(moved / radius_holding(p, row.kind, share * volumes[inner]) ** 2, 1.0)
            own, ratio = tally[layout.SPHERE + layout.SPHERE_COLUMNS * sphere :], held / (inner * share)
            own[layout.FOUND] += fresh * held
            own[layout.EXPECTED] += fresh * inner * share
            own[layout.RATIO] += weight * ratio
            own[layout.RATIO_VARIANCE] += (weight * ratio) ** 2 / fresh


@inlined
def _any_reader(p: Population, c: Chemistry, row: Any) -> tuple[int, Vector, Contacts]:
    """Return how many readers there are, or 0 if the one that was drawn is not in its place, and then that reader."""
    channel, molecules, readers, contacts = c.rules.channels[row.channel], p.molecules, 1, (-1, -1, -1, -1)
    if row.anchor < 0:
        site = random_site(p.space, p.random, channel.surface, vector(channel.low), vector(channel.sides))
        readers = int(channel.surface >= 0 or locate(p.space, site) == channel.compartment)
    else:
        store = molecules.stores[row.anchor]
        if not store.count:
            return 0, (0.0, 0.0, 0.0), contacts
        if p.kinds[row.anchor].sigma > 0:
            prepare_search(p, c.reader.neighbours, row.anchor)
        index = pick(p.random, store.end)
        readers, contacts = store.count * (molecules.ids[store.start + index] >= 0), (row.anchor + 0, index, -1, -1)
        site = position(molecules, store.start + index)
    return readers * in_place(p.space, channel.inside, channel.outside, site), site, contacts
