"""Which species may be concentrated in a small part of their compartment, and so must be met as contacts.

A contact is found where it is. Any other species of a law is averaged over its nearest few molecules, and for one
anchored enzyme that is the whole compartment.
"""

from brownzyme._laws.forecast import Forecast
from brownzyme._laws.processes import list_processes
from brownzyme._model.system import System


def localised_kinds(system: System, forecast: Forecast) -> list[int]:
    """Return the kinds that start in one place or are made in one, with those that an average blurs most at the front.

    Immobile kinds come first. Then come the scarcest, since their nearest molecules lie farthest away.
    """
    if not forecast.uneven:
        return []
    pattern, volumes, processes = forecast.pattern, system.kind_volumes, list_processes(system)
    starts = [
        forecast.amounts[0, kind] > 0 or species.name in system.timeline.gained
        for kind, species in enumerate(system.species_of_kinds)
    ]
    found = {kind for kind, start in enumerate(starts) if start and pattern.occupied[kind] < volumes[kind] / 2}
    found |= pattern.sparse
    while True:
        made = {
            kind
            for one in processes
            for kind, copies in one.change.items()
            if copies > 0
            and (
                one.reaction.place.confined
                or not found.isdisjoint(one.kinds.values())
                or (one.reaction.place.on is not None and system.dimensions[kind] == 3)
            )
        }
        if made <= found:
            return sorted(found, key=lambda k: (system.diffusions[k] > 0, forecast.means[k] / volumes[k], k))
        found |= made
