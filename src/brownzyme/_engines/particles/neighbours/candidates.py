"""The molecules that wait to be tested for a reaction in this step."""

from brownzyme._compiled.kernels import inlined, kernel
from brownzyme._compiled.structs import Int32, Int32s, Row, Struct, Table, Triple
from brownzyme._engines.particles.state.molecules import Molecules, position, slot_of
from brownzyme._engines.particles.vectors import store_vector
from brownzyme._tables.encounters import Encounter


class Candidate(Row):
    """Two molecules within the search distance of each other, or one in an adsorption layer."""

    encounter: Int32
    first: Int32
    second: Int32
    """The indices of the molecules in the encounter's two populations."""
    face: Int32
    """The face of the surface whose layer holds the molecule."""
    next_at_site: Int32
    """The next candidate, among the co-located ones, whose immobile molecule lies at the same point."""
    next_site: Int32
    """The listed candidate for another such point that the same mobile molecule has reached."""
    first_point: Triple
    second_point: Triple
    """The positions at the start of the step, since either molecule may be moved on before the test."""


class BirthTest(Row):
    """A molecule that has just been made, and is tested at once against its surroundings."""

    encounter: int
    index: int
    born: float
    point: Triple
    """These two tell whether the molecule at that index is still the same, and where it was made."""
    squared: float
    tested: int
    """The squared distance of the partners that are being tested, and how many of those have been."""


class CandidateCounts(Row):
    listed: int
    colocated: int
    deferred: int
    births: int


class Candidates(Struct):
    counts: CandidateCounts
    listed: Table[Candidate]
    colocated: Table[Candidate]
    """The candidates that are tested together with a listed one at the same point."""
    deferred: Table[Candidate]
    """The candidates of a long step that are tested in one of its later steps."""
    births: Table[BirthTest]
    """A stack, which is emptied before any time passes."""
    latest: Int32s
    """For the slot of each mobile molecule, its latest candidate with a co-located partner."""


@kernel
def add_candidate(candidates: Candidates, encounter: int, first: int, second: int, face: int) -> None:
    """List a candidate. One that does not fit is still counted, so that the search can be repeated with enough room."""
    counts = candidates.counts
    if counts.listed < candidates.listed.size:
        row = candidates.listed[counts.listed]
        row.encounter, row.first, row.second, row.face = encounter, first, second, face
        row.next_at_site = -1
    counts.listed += 1


@inlined
def slots_of(molecules: Molecules, encounter: Encounter, row: Candidate) -> tuple[int, int]:
    """Return the slots of the two molecules of a pair."""
    return slot_of(molecules, encounter.first, row.first), slot_of(molecules, encounter.second, row.second)


@kernel
def keep_positions(candidates: Candidates, molecules: Molecules, encounters: Table[Encounter]) -> None:
    """Note where the molecules of each listed candidate are."""
    for index in range(candidates.counts.listed):
        row = candidates.listed[index]
        encounter = encounters[row.encounter]
        store_vector(row.first_point, position(molecules, slot_of(molecules, encounter.first, row.first)))
        if encounter.second >= 0:
            store_vector(row.second_point, position(molecules, slot_of(molecules, encounter.second, row.second)))
