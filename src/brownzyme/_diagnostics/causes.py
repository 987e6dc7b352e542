"""The causes of an error in a rate, with the words in which warnings and `explain` describe each."""

from typing import NamedTuple


class Cause(NamedTuple):
    term: str
    """Its name in the messages and in the manual."""
    reason: str
    remedy: str


CAUSES = {
    "fit": Cause(
        "fit of the rate law",
        "the law has a jump or a kink that an estimate from nearby molecules cannot follow",
        "replace a jump, min or max by a smooth function, such as a Hill function",
    ),
    "step": Cause(
        "time step",
        "too many of its molecules react, appear or move far within one time step",
        "leave the step to the default, or give a shorter one with --step; the error is about proportional to the step",
    ),
    "crowding": Cause(
        "diffusion limit",
        "its rate constant is close to the most that diffusion can supply, where mass action no longer holds",
        "check its rate constant and the diffusion coefficients; if they are right, accept the error or replace "
        "fast binding steps by a rate law with brownzyme reduce",
    ),
    "slow_diffusion": Cause(
        "slow diffusion",
        "it changes the concentrations around its own molecules faster than diffusion evens them out",
        "check the diffusion coefficients; if they are right, a real cell may depart from the rate law in the same way",
    ),
    "boundary": Cause(
        "walls",
        "its reaction radius is not small compared with the space, or with the distance to a wall",
        "use a larger space or a shorter step, and the default --boundary matched",
    ),
    "stirring": Cause(
        "well-mixed approximation",
        "its species are treated as well mixed, but may not stay so",
        "use --engine stepped, which follows the position of every molecule",
    ),
    "resolution": Cause(
        "spatial resolution",
        "its rate law estimates concentrations from the nearest molecules, and they change within that distance",
        "write the reaction as elementary steps, which need no such estimate",
    ),
    "parts": Cause(
        "separate parts",
        "each part of its compartment holds few molecules, and its rate law does not follow their exact number",
        "write the reaction as elementary steps, or make each part a region of its own",
    ),
}
"""The keys are those of `Finding.cause`, which never change."""

CORRECTIONS = {
    "box": "finite size",
    "flicker": "radius fluctuation",
    "shielding": "competition",
    "returns": "depletion zone",
}
"""The effects that a reaction radius is corrected for, by their keys in the data of `explain`."""


def sentences(first: str, *others: str) -> str:
    """Join clauses into a message. It follows a word such as "warning:", so the first keeps its small letter."""
    return ". ".join([first, *(one[0].upper() + one[1:] for one in others if one)])


def percent(share: float) -> str:
    return f"{share:.1%}" if share < 0.1 else f"{share:.0%}"
