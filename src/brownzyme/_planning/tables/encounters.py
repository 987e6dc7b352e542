"""Packs the rows that the encounters give of themselves."""

from collections import defaultdict

import numpy as np

from brownzyme._planning.diffusion.half_line import radius_table
from brownzyme._planning.diffusion.plane import disc_table
from brownzyme._planning.reactions.competition import Competition, SurfaceSink
from brownzyme._planning.reactions.kind import Encounter, EncounterRow
from brownzyme._planning.tables.rows import Row, appended
from brownzyme._tables import encounters as layout


def encounter_tables(encounters: list[Encounter], rows: list[EncounterRow], step: float) -> layout.Encounters:
    """Return the tables. The encounters' channels must come first in the table of channels, in the same order."""
    common: list[Row] = []
    details: dict[int, list[Row]] = defaultdict(list)
    competitions: list[Row] = []
    competitors: list[Row] = []
    returns: list[float] = []
    first_channel = 0
    for encounter, row in zip(encounters, rows, strict=True):
        own = row.common | {"kind": encounter.KIND, "details": len(details[encounter.KIND]), "competition": -1}
        own |= {"channels": first_channel, "channels_end": first_channel + len(encounter.channels)}
        first_channel += len(encounter.channels)
        competition = encounter.competition if isinstance(encounter, SurfaceSink) else None
        if competition and competition.competitors and competition.most_excess > competition.least_excess:
            own["competition"] = len(competitions)
            competitions.append(_competition_row(competition, competitors, step))
        common.append(own)
        details[encounter.KIND].append(row.details | (appended(returns, "by_age", row.by_age) if row.by_age else {}))
    return layout.Encounters(
        rows=layout.Encounter.table(common),
        volume_pairs=layout.VolumePair.table(details[layout.VOLUME_PAIR]),
        sensor_pairs=layout.SensorPair.table(details[layout.SENSOR_PAIR]),
        surface_pairs=layout.SurfacePair.table(details[layout.SURFACE_PAIR]),
        adsorptions=layout.Adsorption.table(details[layout.ADSORPTION]),
        competitions=layout.Competition.table(competitions),
        competitors=layout.Competitor.table(competitors),
        returns=np.array(returns, float),
        sphere_radii=radius_table() if common else np.zeros(0),
        disc_resistances=disc_table() if details[layout.SURFACE_PAIR] else np.zeros(0),
    )


def _competition_row(competition: Competition, competitors: list[Row], step: float) -> Row:
    """Return the row of one competition, after appending its competitors to their table."""
    own = [
        {
            "population": -1 if sink.receptor is None else sink.receptor,
            "weight": weight,
            "constant": sink.uptake_constant,
            "distance": sink.usual_distance(step),
        }
        for sink, weight in zip(competition.competitors, competition.weights, strict=True)
    ]
    return appended(competitors, "competitors", own) | {
        "least_excess": competition.least_excess,
        "most_excess": competition.most_excess,
        "depletion_length": competition.depletion_length,
    }
