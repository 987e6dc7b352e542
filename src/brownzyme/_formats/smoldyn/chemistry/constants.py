"""A reaction's rate constant, where the file gives one of Smoldyn's own numbers in its place."""

import math
from collections.abc import Sequence

import numpy as np

from brownzyme._errors import quote
from brownzyme._formats.smoldyn.syntax.config import Config, Kind, Reaction
from brownzyme._formats.smoldyn.syntax.lines import Refusal

_DEPTH, _NODES = 10.0, 80  # deviations of a step, beyond which the solution is flat; and points in such a stretch


def constant(config: Config, reaction: Reaction, reactants: Sequence[Kind], room: float) -> float:
    """Return a reaction's rate constant, in the file's own dimension.

    A stated rate wins, as in Smoldyn. `room` is the volume or area of a source, and includes the width of a strip.
    """
    given = reaction.internal
    if reaction.rate is not None or not given.keys() - {"product_placement", "reaction_multiplicity"}:
        return (reaction.rate or 0.0) * reaction.multiplicity
    if not reactants:
        return given.get("reaction_production", 0.0) * (config.width or 1.0) / (config.step * room)
    chance = given.get("reaction_probability", float(len(reactants) == 2))
    if len(reactants) == 1:
        if chance == 1:
            raise Refusal("a reaction that is certain in one step has no rate constant; give one")
        return -math.log1p(-chance) / config.step
    return _of_radius(config, reaction, reactants, given.get("binding_radius", 0.0), chance)


def _of_radius(config: Config, reaction: Reaction, pair: Sequence[Kind], radius: float, chance: float) -> float:
    diffusion = sum(config.coefficients(kind)[0] for kind in pair)
    if not radius * chance:
        return 0.0
    if config.dimension < 3 or all(kind.bound for kind in pair):
        raise Refusal("a binding radius has no one rate constant in fewer than three dimensions; give a rate")
    if not diffusion or any(kind.resting in config.rediffused for kind in pair):
        raise Refusal("a binding radius needs a fixed diffusion coefficient above 0 to give a rate constant")
    spread = math.sqrt(2 * diffusion * config.step)
    halved = any(kind.bound for kind in pair) or pair[0] == pair[1]
    found = 4 * math.pi * diffusion * spread * capture_radius(radius / spread, chance) / (1 + halved)
    products = sorted(kind.resting for kind in reaction.products)
    back = any(
        [sorted(k.resting for k in kinds[:1]) for kinds in r.reactants] == [products] for r in config.reactions.values()
    )
    config.note(
        f"we hold {quote(reaction.name)} at {found:.4g} um^3/s, which its binding radius gives at Smoldyn's time_step"
        + "; results may differ, since pairs that Smoldyn has just parted bind again more often" * back
    )
    return float(f"{found:.6g}")


def capture_radius(tested: float, chance: float) -> float:
    """Return Smoluchowski's radius for pairs that react with a probability if they end a step within `tested`.

    Both radii are in units of the rms step.

    With w = r g(r), a step is an odd convolution of what has not reacted, and far away w = r - a. We solve for r - w.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    # The reactions end within some depth of the ball's surface.
    inner = max(tested - _DEPTH * max(1, chance**-0.5), 0.0)
    if tested - inner > 8 * _DEPTH:
        raise Refusal("a binding radius with so small a probability is not supported; give a rate")
    ends = [*np.linspace(inner, tested, math.ceil((tested - inner) / _DEPTH) + 1), tested + _DEPTH, tested + 2 * _DEPTH]
    low, width = np.array(ends[:-1])[:, None], np.diff(ends)[:, None]
    y = (low + width * (nodes + 1) / 2).ravel()
    dy = (width * weights / 2).ravel()
    x = y[:-_NODES, None]
    kernel = -np.exp(-((x - y) ** 2) / 2) * np.expm1(-2 * x * y) / math.sqrt(2 * math.pi) * dy
    kept = np.where(y < tested, 1 - chance, 1.0)
    matrix = (kernel * kept)[:, :-_NODES]
    matrix[:, -1] += kernel[:, -_NODES:].sum(axis=1)
    # Deeper than that nothing is left, so r - w is r. What a step brings from there is r less what the nodes bring.
    lost = kernel @ (y * (1 - kept)) + (x[:, 0] - kernel @ y) * (inner > 0) * (x[:, 0] < inner + _DEPTH)
    return float(np.linalg.solve(np.eye(len(x)) - matrix, lost)[-1])
