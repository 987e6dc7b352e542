"""All the tables of one model at one step."""

from brownzyme._compiled.structs import Struct, Table
from brownzyme._tables import columns
from brownzyme._tables.control import ControlTables
from brownzyme._tables.geometry import Geometry
from brownzyme._tables.populations import Population, Setup, Start
from brownzyme._tables.reactions import Rules
from brownzyme._tables.searches import Searches


class Tables(Struct):
    setup: Setup
    starts: Table[Start]
    geometry: Geometry
    rules: Rules
    searches: Searches
    control: ControlTables

    @property
    def populations(self) -> Table[Population]:
        return self.geometry.populations

    @property
    def tally_shape(self) -> tuple[int, int]:
        """The shape of one replicate's tallies."""
        comparisons, probe_columns = 1, 0
        if self.rules.factors.size:
            comparisons += self.geometry.shapes.size - self.setup.compartments
            if self.rules.channels["is_nonuniform"].any():
                comparisons *= len(columns.PERIOD_ENDS)
                probe_columns = columns.SITE_PROBES * columns.SITE_PROBE_COLUMNS
        return self.rules.channels.size + 1, columns.COMPARED + 3 * comparisons + probe_columns
