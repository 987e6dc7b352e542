"""The rate constant that a tested radius or depth stands for, from the tables of `_planning`."""

import math
from typing import Any

from numpy.typing import NDArray

from brownzyme._compiled.layout import RADIUS_SPAN, RADIUS_STEPS, Rules
from brownzyme._compiled.policy import inlined, kernel


@inlined
def interpolated(table: NDArray, at: float) -> float:
    """Flat beyond both ends."""
    at = min(max(at, 0.0), table.size - 1.000001)
    row = int(at)
    return table[row] + (at - row) * (table[row + 1] - table[row])


@kernel
def of_ball(rules: Rules, pair: Any, radius: float) -> float:
    """The rate constant 4 pi D a that has this step-corrected radius b, far from walls."""
    ratio, radii = radius / pair.spread, rules.radii
    if not ratio > math.exp(-RADIUS_SPAN):
        return pair.smoluchowski * radius * 2 / 3 * ratio * ratio
    at = (math.log(ratio) + RADIUS_SPAN) * RADIUS_STEPS
    if at >= radii.size - 1:
        return pair.smoluchowski * radius * (1 + math.expm1(radii[-1]) * math.exp(RADIUS_SPAN) / ratio)
    return pair.smoluchowski * radius * math.exp(interpolated(radii, at))


@kernel
def of_disc(rules: Rules, pair: Any, area: float, returns: float) -> float:
    """1 / k = R(b / s) / (2 D) + the pair's returns so far."""
    if not area > 0:
        return 0.0
    ratio = math.log(area / (math.pi * pair.spread**2)) / 2
    rest = interpolated(rules.discs, (ratio + RADIUS_SPAN) * RADIUS_STEPS) - max(ratio - RADIUS_SPAN, 0.0) / math.pi
    resistance = (pair.spread**2 / area + rest) * 2 * math.pi / pair.smoluchowski + returns
    return 1 / resistance if resistance > 0 else math.inf


@inlined
def of_layer(pair: Any, draw: float) -> float:
    """The kappa at which a listed molecule lands, by a uniform `draw`: 1 / kappa = dt / (depth x chance) + returns."""
    free = draw * pair.share * pair.reach * pair.smoluchowski / (2 * math.pi * pair.spread**2)
    return free / (1 + free * pair.returns) if 1 + free * pair.returns > 0 else math.inf
