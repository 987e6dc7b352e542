"""Lists the species whose concentration at an anchored reader the run measures, beside that which its law reads."""

from dataclasses import dataclass

from brownzyme._laws.channels import Channel
from brownzyme._laws.localised import ANCHORED
from brownzyme._laws.reading import Reading
from brownzyme._planning.mechanism import Design
from brownzyme._tables.columns import SITE_PROBES

_FEWEST = 4  # neighbours, from which the concentration that they give has a finite variance


@dataclass(frozen=True)
class Centre:
    reading: Reading
    kind: int
    anchor: int
    """The kind of the reader, or -1 if that is the reaction's own point or region."""

    @property
    def neighbour(self) -> int:
        return max(self.reading.form.neighbour, _FEWEST)


def centres_of(design: Design, channel: Channel) -> list[Centre]:
    """A channel has room for two. Those that are made in one place come first."""
    diffusions, found = design.system.diffusions, []
    for reading in channel.readings if design.forecast.uneven and not channel.landing else ():
        for kind in (kind for kind in reading.kinds if reading.form.neighbour and diffusions[kind]):
            slow = (k for k in channel.contacts if diffusions[k] < ANCHORED * diffusions[kind])
            anchor = next((k for k in slow if k in design.localised), -1)
            if anchor >= 0 or channel.reaction.place.confined:
                found.append(Centre(reading, kind, anchor))
    return sorted(found, key=lambda one: one.kind not in design.localised)[:SITE_PROBES]
