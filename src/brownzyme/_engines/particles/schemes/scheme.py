"""The three phases of a step that differ between the stepped and the hybrid scheme. This is their interface."""

from brownzyme._compiled.exports import Interface
from brownzyme._compiled.structs import Ints, Struct
from brownzyme._engines.particles.neighbours.candidates import Candidates
from brownzyme._engines.particles.neighbours.ordering import SortWorkspace
from brownzyme._engines.particles.neighbours.pair_search import PairSearch
from brownzyme._engines.particles.schemes.threads import Threads
from brownzyme._engines.particles.state.particles import Particles
from brownzyme._tables.reactions import Rules


class SchemeWorkspace(Struct):
    moving: Ints
    """For each population, how many molecules are moved in this step."""
    threads: Threads
    search: PairSearch
    sorting: SortWorkspace


def _scheme_of(particles: Particles) -> int:
    return particles.setup.scheme


SCHEMES = Interface(__package__, ["stepped", "hybrid"], _scheme_of)


@SCHEMES
def list_candidates(particles: Particles, workspace: SchemeWorkspace, rules: Rules, candidates: Candidates) -> bool:
    """List the molecules that may react at an encounter, and return whether they fitted. If not, ask for room."""
    raise NotImplementedError


@SCHEMES
def tidy(particles: Particles) -> None:
    """Put the arrays in order after molecules have been added or removed."""
    raise NotImplementedError


@SCHEMES
def move(particles: Particles, workspace: SchemeWorkspace, rules: Rules) -> None:
    """Move the molecules that are due up to the clock's time `moved`."""
    raise NotImplementedError
