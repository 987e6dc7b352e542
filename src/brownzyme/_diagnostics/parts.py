"""The error of a nonlinear rate law in a compartment whose separate parts each hold few molecules.

An estimate from the nearest molecules takes the chance variation of their number for noise, and averages it out. That
is right where molecules come and go. A separate part keeps its number, so its reaction should follow that number.
"""

import numpy as np

from brownzyme._model.expressions.tree import evaluate
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.system import System
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.estimates import Estimate

_MANY = 10_000  # molecules in a part. Their number then varies by 1%, which no law notices


def parts_error(system: System, channel: Channel) -> float:
    """Return the relative difference between the law at the mean concentrations and its mean over the parts."""
    return sum(
        _of_member(estimate, member, _share_of_a_part(system, population))
        for estimate in channel.estimates
        for member, population in enumerate(estimate.populations)
    )


def _share_of_a_part(system: System, population: int) -> float:
    surface = system.surface_of(population)
    shape = surface.shape if surface else system.space.compartments[population // len(system.species)].shape
    if not isinstance(shape, Mesh) or shape.typical_part == shape:
        return 1.0
    return shape.typical_part.area / shape.area if surface else shape.typical_part.volume / shape.volume


def _of_member(estimate: Estimate, member: int, share: float) -> float:
    """Return that difference, if one species has a Poisson distribution over parts that each have a share of it."""
    from scipy.stats import poisson

    held = estimate.volume * share
    mean = float(estimate.usual[member]) * held
    if share == 1 or not 0 < mean < _MANY:
        return 0.0
    counts = np.arange(poisson.ppf(1 - 1e-9, mean) + 2)
    usual, law = dict(zip(estimate.factor.names, estimate.usual, strict=True)), estimate.factor.law
    with np.errstate(all="ignore"):
        values = np.nan_to_num(evaluate(law, usual | {estimate.factor.names[member]: counts / held}), posinf=0.0)
        averaged = np.sum(poisson.pmf(counts, mean) * values)
        return float(np.nan_to_num(abs(evaluate(law, usual) / averaged - 1), posinf=1.0))
