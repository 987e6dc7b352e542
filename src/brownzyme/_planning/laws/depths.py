"""A law at a surface stands for the concentration right at that surface, but its neighbours lie at some depth.

Where the surface takes or makes that species with the flux J, the concentration at the depth h differs by J h / D. The
law's own flux is known at each concentration, so its estimate is refitted for that. The effect of any other flux is
reported as an error.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.shapes import radius_of_measure
from brownzyme._model.geometry.surface import Surface
from brownzyme._planning.context import Context
from brownzyme._planning.diffusion.plane import OVERSHOOT
from brownzyme._planning.laws.channels import Channel, surface_of
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.laws.factoring import values_of
from brownzyme._planning.laws.fit import Curve, Law, refit
from brownzyme._planning.laws.turnover import covered_area

_NEGLIGIBLE = 0.001  # of a rate
_POINTS = 200


class DepthCorrection:
    """The correction of one channel on a surface, at one step."""

    def __init__(self, context: Context, channel: Channel, step: float) -> None:
        system, channels = context.system, context.channels
        self.system, self.forecast, self.channel, self.step = system, context.forecast, channel, step
        surface = surface_of(system, channel)
        self.beside = [c for c in channels if c.reaction.sides and _is_beside(surface_of(system, c), surface)]
        self.areas = {c: _area(context, c) for c in self.beside}

    def _flux(self, channel: Channel, population: int) -> NDArray:
        """Return a channel's flux of a population into the surface, in molecules per µm² and second, at each row."""
        return -channel.change.get(population, 0) * channel.rates / max(self.areas[channel], self.areas[self.channel])

    def _shift(self, estimate: Estimate, population: int, totals: NDArray) -> NDArray:
        """Return h / D, which times a flux is the surplus that the estimate sees.

        A hemisphere has h = 3/8 of its radius.
        """
        system = self.system
        volume, diffusion = system.measures[population], system.diffusions[population]
        shares = (
            np.minimum(estimate.form.neighbour / np.maximum(totals * estimate.volume, 1e-300), 1.0)
            if estimate.form.neighbour
            else 1.0
        )
        depth = np.hypot(
            3 / 8 * radius_of_measure(2 * shares * volume, 3), OVERSHOOT * math.sqrt(2 * diffusion * self.step)
        )
        return np.minimum(depth, volume / self.channel.volume / 2) / diffusion * volume / estimate.volume

    def _own_share(self, estimate: Estimate, population: int) -> float:
        """Return the share of its own flux that is allowed for. Other reactions may bring back what it takes."""
        own = self.forecast.mean(self._flux(self.channel, population), self.channel.rates)
        rates = self.channel.rates
        if not own or not isinstance(estimate.form, Curve) or estimate.live or len(estimate.populations) > 1:
            return 0.0
        return float(
            np.clip(self.forecast.mean(sum(self._flux(c, population) for c in self.beside), rates) / own, 0.0, 1.0)
        )

    def _mobile_in_volume(self, estimate: Estimate) -> list[int]:
        return [k for k in estimate.populations if self.system.dimensions[k] == 3 and self.system.diffusions[k]]

    def _law(self, estimate: Estimate, population: int, totals: NDArray) -> NDArray:
        """Return the whole rate, apart from a constant, at these concentrations of one population."""
        return estimate.factor.of_sum(totals) * totals ** self.channel.partners.count(population)

    def _at_surface(self, estimate: Estimate, population: int, seen: NDArray) -> NDArray:
        """Return the concentrations at the surface at which an estimate sees those that are given."""
        forecast, rates = self.forecast, self.channel.rates
        along = np.nan_to_num(
            self._law(estimate, population, forecast.amounts[:, population] / estimate.volume), posinf=0.0
        )
        scale = forecast.mean(self._flux(self.channel, population), rates) / max(forecast.mean(along, rates), 1e-300)
        tried = seen[:, None] * np.geomspace(1e-4, 30, 2 * _POINTS)
        fluxes = (
            self._own_share(estimate, population)
            * scale
            * np.nan_to_num(self._law(estimate, population, tried), posinf=0.0)
        )
        gaps = np.maximum.accumulate(
            tried + fluxes * self._shift(estimate, population, seen)[:, None] - seen[:, None], axis=1
        )
        return np.array([np.interp(0.0, gap, row) for gap, row in zip(gaps, tried, strict=True)])

    def refitted(self, solved: Channel, returns: float) -> Channel:
        """Return the channel with its estimates refitted.

        `returns` is the resistance of an adsorption layer, in s/µm. It makes the probability nonlinear in a noisy
        kappa.
        """
        estimates = [
            self._refitted(*both, returns) for both in zip(self.channel.estimates, solved.estimates, strict=True)
        ]
        return replace(solved, estimates=tuple(estimates))

    def _refitted(self, stated: Estimate, solved: Estimate, returns: float) -> Estimate:
        form, target = solved.form, stated.target
        if not isinstance(form, Curve) or not target or stated.live:
            return solved
        seen = np.geomspace(target.low, target.top, _POINTS)
        ratios = np.ones(_POINTS)
        means, floor = form.mean(seen), 1e-3 * target.floor + 1e-300
        for population in (
            population for population in self._mobile_in_volume(stated) if self._own_share(stated, population)
        ):
            at_surface = np.clip(self._at_surface(stated, population, seen), target.low * target.truncated, target.top)
            ratios = (target.law(at_surface) + floor) / (target.law(seen) + floor)
        if bend := -returns * self.channel.usual / max(stated.value, 1e-300):
            # At the corrected mean, since the whole curve is about to be scaled to that.
            bent = [
                replace(form, values=x * form.values / (1 + bend * x * form.values)).mean(c[None])[0]
                for x, c in zip(ratios, seen, strict=True)
            ]
            ratios = ratios * (ratios * means / (1 + bend * ratios * means) + floor) / (np.array(bent) + floor)
        if np.abs(ratios - 1).max() < _NEGLIGIBLE:
            return solved
        wanted = replace(target, law=_through(seen, means * ratios), floor=max(target.floor, 1e-3 * solved.cap))
        form = refit(form, wanted)
        return replace(solved, form=form, cap=max(solved.cap, float(form.values.max())))

    def error(self) -> float:
        """Return the relative error that the other fluxes leave, plus the square of the share that was allowed for."""
        forecast, channel = self.forecast, self.channel
        error = np.zeros(self.forecast.times.size)
        for estimate in channel.estimates:
            levels = (forecast.amounts[:, list(estimate.populations)].T + 1) / estimate.volume
            values = dict(zip(estimate.factor.names, levels, strict=True))
            totals = levels.sum(axis=0) if estimate.factor.weights else levels.min(axis=0)
            for population in self._mobile_in_volume(estimate):
                name = estimate.factor.names[estimate.populations.index(population)]
                shift = self._shift(estimate, population, totals)
                allowed = self._own_share(estimate, population) * self._flux(channel, population)
                rest = sum(self._flux(c, population) for c in self.beside) - allowed
                error += _moved(estimate, values, name, rest * shift)
                error += _moved(estimate, values, name, allowed * shift) ** 2
        return forecast.mean(error.clip(max=1.0), channel.rates)


def _area(context: Context, channel: Channel) -> float:
    """Return the area, in µm², over which a channel's events are spread."""
    system = context.system
    on_surface = (partner for partner in channel.partners if system.dimensions[partner] == 2)
    covered = (covered_area(system, context.forecast, context.occupied, partner) for partner in on_surface)
    return min([channel.share * channel.volume, *covered])


def _moved(estimate: Estimate, values: dict[str, NDArray], name: str, shift: NDArray) -> NDArray:
    """Return the share by which a factor changes, if the species is that much scarcer at the surface."""
    shifted = values | {name: np.maximum(values[name] - shift, 0.0)}
    before, after = (np.nan_to_num(values_of(estimate.factor.law, one), posinf=0.0) for one in (values, shifted))
    return np.asarray(np.abs(after - before) / np.maximum(np.maximum(before, after), 1e-300))


def _through(points: NDArray, values: NDArray) -> Law:
    return lambda c: np.exp(np.interp(np.log(c), np.log(points), np.log(np.maximum(values, 1e-300))))


def _is_beside(first: Surface, second: Surface) -> bool:
    return first.owner == second.owner or first.lies_on(second)
