"""Immobile molecules at one point are one reactive site, whose rate constant is the sum of theirs."""

from brownzyme._compiled.exports import exported
from brownzyme._compiled.kernels import kernel
from brownzyme._compiled.structs import Table
from brownzyme._engines.particles.neighbours.candidates import Candidate, Candidates, slots_of
from brownzyme._engines.particles.state.molecules import Molecules, position
from brownzyme._tables.encounters import Encounter


@kernel
def _mobile_and_immobile(molecules: Molecules, encounters: Table[Encounter], row: Candidate) -> tuple[int, int]:
    """Return the slots of a candidate's mobile molecule and of its immobile one."""
    first, second = slots_of(molecules, encounters[row.encounter], row)
    return (first, second) if encounters[row.encounter].first_share == 1 else (second, first)


@exported
def group_colocated(candidates: Candidates, molecules: Molecules, encounters: Table[Encounter]) -> None:
    """Leave one candidate listed for each mobile molecule and site, and chain the site's other molecules to it."""
    counts, listed = candidates.counts, candidates.listed
    counts.colocated = kept = 0
    for index in range(counts.listed):
        listed[kept] = listed[index]
        row = listed[kept]
        if not encounters[row.encounter].is_colocated:
            kept += 1
            continue
        mobile, immobile = _mobile_and_immobile(molecules, encounters, row)
        # `latest` is never cleared, so an entry holds only if its candidate leads back to this molecule.
        latest = candidates.latest[mobile]
        is_known = 0 <= latest < kept and encounters[listed[latest].encounter].is_colocated
        if not is_known or _mobile_and_immobile(molecules, encounters, listed[latest])[0] != mobile:
            latest = -1
        site, point = latest, position(molecules, immobile)
        while site >= 0 and position(molecules, _mobile_and_immobile(molecules, encounters, listed[site])[1]) != point:
            site = listed[site].next_site
        if site < 0:
            row.next_site = latest
            candidates.latest[mobile] = kept
            kept += 1
        else:
            row.next_at_site = listed[site].next_at_site
            listed[site].next_at_site = counts.colocated
            candidates.colocated[counts.colocated] = row
            counts.colocated += 1
    counts.listed = kept
