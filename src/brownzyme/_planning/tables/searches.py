"""The tables of the stepped scheme's searches."""

from collections.abc import Set

import numpy as np

from brownzyme._compiled.structs import Table
from brownzyme._planning.context import Context
from brownzyme._planning.searches import Group, Sought, group_pairs
from brownzyme._planning.tables.rows import Row
from brownzyme._tables import searches as layout
from brownzyme._tables.encounters import Encounter


def search_tables(context: Context, encounters: Table[Encounter], with_long_steps: Set[int]) -> layout.Searches:
    columns = (encounters[name].tolist() for name in ("search_distance", "first", "second"))
    every = [Sought(distance, index, *both) for index, (distance, *both) in enumerate(zip(*columns, strict=True))]
    rows: list[Row] = [{"encounter": one.encounter} for one in every if one.second < 0]
    members: list[Row] = []
    partners: list[int] = []
    kept_columns = np.full(context.system.populations, -1, np.int32)
    for group in group_pairs(context, [one for one in every if one.second >= 0], with_long_steps):
        rows.append(
            _search_row(group, members, partners) | {"takes_long_steps": group.pairs[0].first in with_long_steps}
        )
        if group.is_kept:
            kept_columns[list(group.reaches)] = range(len(group.reaches))
    return layout.Searches(
        rows=layout.Search.table(rows),
        members=layout.SearchMember.table(members),
        partners=np.array(partners, np.int32),
        kept_columns=kept_columns,
        squared_distances=encounters["search_distance"] ** 2,
    )


def _search_row(group: Group, members: list[Row], partners: list[int]) -> Row:
    """Return the row of one search, after appending its members and their partners to those tables."""
    is_single = len(group.pairs) == 1 and not group.is_kept
    reaches, found = group.reaches, [(pair, *group.roles(pair)) for pair in group.pairs]
    if is_single:
        # Either population may turn out to be the rarer one.
        pair = group.pairs[0]
        reaches = dict.fromkeys((pair.first, pair.second), pair.distance)
        found = [(pair, pair.first, pair.second), (pair, pair.second, pair.first)]
    columns = {population: column for column, population in enumerate(reaches)}
    entries = {other: [layout.NO_PARTNER] * len(columns) for _, _, other in found}
    for pair, marker, other in found:
        entries[other][columns[marker]] = 2 * pair.encounter + (other == pair.first)
    first = len(members)
    for population in reaches | entries:
        own = {"population": population, "reach": reaches.get(population, 0.0)}
        members.append(own | {"partners": len(partners) if population in entries else -1})
        partners += entries.get(population, ())
    return {
        "encounter": group.pairs[0].encounter if is_single else -1,
        "members": first,
        "markers_end": first + len(reaches),
        "members_end": len(members),
        "distance": max(reaches.values()),
        "markers_meet": len(reaches) == 1 if is_single else not reaches.keys().isdisjoint(entries),
        "is_kept": group.is_kept,
    }
