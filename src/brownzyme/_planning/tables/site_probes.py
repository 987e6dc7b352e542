"""The concentrations at anchored reactions that the run measures, to compare them with the laws' estimates."""

from collections.abc import Iterator
from dataclasses import dataclass

from brownzyme._planning.context import Context
from brownzyme._planning.forecast.localised import ANCHORED
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.tables.rows import Row
from brownzyme._tables.columns import SITE_PROBE_COLUMNS, SITE_PROBES

_FEWEST = 4  # neighbours, from which the concentration that they give has a finite variance
_SUMMED_WEIGHT = 1e4  # of the probes around a site in one replicate, at the forecast's peak concentration


@dataclass(frozen=True)
class SiteProbe:
    estimate: Estimate
    population: int
    anchor: int
    """The population of the anchored partner, or -1 if the site is the reaction's own point or region."""

    @property
    def neighbour(self) -> int:
        return max(self.estimate.form.neighbour, _FEWEST)


def site_probes_of(context: Context, channel: Channel) -> list[SiteProbe]:
    """Return a channel's probes. It has room for two, and populations that are made in one place come first."""
    if channel.adsorbs or not channel.is_nonuniform:
        return []
    diffusions, found = context.system.diffusions, []
    for estimate in (estimate for estimate in channel.estimates if estimate.form.neighbour):
        for population in (population for population in estimate.populations if diffusions[population]):
            slow = (one for one in channel.partners if diffusions[one] < ANCHORED * diffusions[population])
            anchor = next((one for one in slow if one in context.localised), -1)
            if anchor >= 0 or channel.reaction.place.confined:
                found.append(SiteProbe(estimate, population, anchor))
    return sorted(found, key=lambda probe: probe.population not in context.localised)[:SITE_PROBES]


def site_probe_rows(context: Context, channel: Channel, index: int) -> Iterator[Row]:
    """Yield the table rows of the probes of the channel with that index."""
    forecast = context.forecast
    for slot, probe in enumerate(site_probes_of(context, channel)):
        peak = (forecast.peaks[probe.population] + 1) / context.system.measures[probe.population]
        yield {
            "channel": index,
            "anchor": probe.anchor,
            "population": probe.population,
            "rank": probe.neighbour,
            "column": (slot - SITE_PROBES) * SITE_PROBE_COLUMNS,
            "scale": _SUMMED_WEIGHT / (peak * forecast.duration),
        }
