"""The tables of the factors of rate laws, which the engine estimates from the nearest molecules."""

import math

import numpy as np

from brownzyme._compiled.expressions.instructions import Programs
from brownzyme._planning.forecast.forecast import MOST_OVERRUNS, MOST_PUFFS
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.laws.fit import Curve, log_estimate
from brownzyme._planning.laws.joint import Joint, two_point_rule
from brownzyme._planning.mechanism import Design
from brownzyme._planning.tables.rows import Row, appended
from brownzyme._tables.reactions import NO_NEIGHBOUR, OVERRUN_PROBABILITY

_FEWEST_FOR_SOURCE = 3  # neighbours. With fewer, one young molecule would change an estimate by half or more
_CUTOFF = 4  # times the top of a range. The noisy estimate of a joint factor is cut off there


class FactorRows:
    """Gathers the rows of the factors, those of their members, and their curves."""

    def __init__(self, design: Design, programs: Programs) -> None:
        self.design, self.programs = design, programs
        self.factors: list[Row] = []
        self.members: list[Row] = []
        self.curves: list[float] = []

    def add(self, channel: Channel) -> Row:
        """Append the factors of a channel, and return the fields with which its row refers to them."""
        return appended(self.factors, "factors", [self._factor(channel, estimate) for estimate in channel.estimates])

    def is_probed(self, channel: Row) -> bool:
        """Return whether probes look for places where a member of the channel's factors is beyond its fitted range."""
        factors = self.factors[channel["factors"] : channel["factors_end"]]
        members = (member for factor in factors for member in self.members[factor["members"] : factor["members_end"]])
        return any("probed_top" in member for member in members)

    def _factor(self, channel: Channel, estimate: Estimate) -> Row:
        system, form, factor = self.design.system, estimate.form, estimate.factor
        slots = {name: index for index, name in enumerate(system.timeline.time_factors, start=len(system.species))}
        slots |= {name: index for index, name in enumerate(factor.names)}
        row: Row = {
            "rank": form.neighbour or NO_NEIGHBOUR,
            "cap": estimate.cap,
            "measure": estimate.volume,
            "formula": self.programs.add(estimate.live or factor.law, slots),
        }
        row |= appended(self.curves, "curve", form.values.tolist() if isinstance(form, Curve) else [])
        weights = np.array(factor.weights or np.ones(len(estimate.populations)))
        tops = estimate.ceilings / estimate.volume
        if isinstance(form, Curve):
            # A curve is fitted to the weighted sum of its members, so each may take up the whole range.
            row["log_volume"] = form.log_volume
            tops = weights @ tops / weights
        elif isinstance(form, Joint):
            row["up"], row["down"], row["up_weight"] = two_point_rule(form.neighbour)
            row["estimator"] = math.exp(log_estimate(form.neighbour))
        members = [
            {"population": population, "weight": weight}
            | self._range(channel, estimate, population, top)
            | self._local_source(channel, estimate, population)
            for population, weight, top in zip(estimate.populations, weights, tops, strict=True)
        ]
        return row | appended(self.members, "members", members)

    def _range(self, channel: Channel, estimate: Estimate, population: int, top: float) -> Row:
        """Return the fields with which the engine notices a concentration above `top`, the end of the fitted range."""
        from scipy.special import gammaincinv

        widening, rank = self.design.widening, estimate.form.neighbour
        row: Row = {"cutoff": _CUTOFF * top}
        if rank and widening.overruns[population] < MOST_OVERRUNS:
            row["overrun_volume"] = gammaincinv(rank, OVERRUN_PROBABILITY) / top
        if rank and channel.is_nonuniform and math.isfinite(top):
            # A pair's radius grows with its range, so that is widened less far.
            most = MOST_OVERRUNS if channel.is_encounter else MOST_PUFFS
            doublings = widening.puffs[population]
            row |= {"probed_top": top, "doublings_left": max(most - doublings, 0), "may_narrow": doublings > 0}
        return row

    def _local_source(self, channel: Channel, estimate: Estimate, population: int) -> Row:
        """Return the fields with which the engine allows for the curvature of a concentration around its source.

        A law that reads a volume from a surface has its own correction, in `laws/depths.py`.
        """
        design, system, forecast = self.design, self.design.system, self.design.forecast
        reads_from_surface = channel.reaction.sides and system.dimensions[population] == 3
        if reads_from_surface or not design.matched or estimate.form.neighbour < _FEWEST_FOR_SOURCE:
            return {}
        if not (system.diffusions[population] and design.occupied[population] < system.measures[population] / 2):
            return {}
        loss_rate = forecast.mean(design.turnover.lost[:, population], forecast.amounts[:, population])
        return {"has_local_source": True, "loss_rate": loss_rate}
