"""The tables that say which encounters the stepped scheme finds in one search.

In a search for pairs, the molecules of some populations mark the cells of a grid, and their partners are looked up
there. So a molecule costs the same however many of the search's encounters it is in.
"""

from brownzyme._compiled.structs import Floats, Int32s, Row, Struct, Table

NO_PARTNER = -1
MOST_RARE, MOST_COMMON = 128, 512
"""Two populations with up to so many molecules are searched in slabs, and not in cells."""


class Search(Row):
    encounter: int
    """Its only encounter, of which the rarer population marks the cells. It is -1 if the members below decide that."""
    members: int
    markers_end: int
    members_end: int
    """Its populations. Those before `markers_end` mark the cells."""
    distance: float
    """The largest search distance among its encounters."""
    markers_meet: bool
    """Whether a population that marks the cells is also looked up in them."""
    takes_long_steps: bool
    is_kept: bool
    """Whether all its markers are immobile, so that their marks last from step to step. Only one search is."""


class SearchMember(Row):
    population: int
    reach: float
    """The largest search distance among the encounters for which it marks the cells."""
    partners: int
    """Its first entry in `Searches.partners`, or -1 if it is never looked up."""


class Searches(Struct):
    rows: Table[Search]
    members: Table[SearchMember]
    partners: Int32s
    """A member has an entry for each marker: twice their encounter, plus 1 if it is that encounter's first population.

    The entry is NO_PARTNER if the two do not react, or if the other one finds the pair.
    """
    kept_columns: Int32s
    """For each population, its place among the markers of the search that is kept, or -1."""
    squared_distances: Floats
    """The square of each encounter's search distance."""
