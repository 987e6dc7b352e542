"""A law at a surface stands for the concentration right at it, but reads its neighbours at some depth.

Where the surface takes or makes that species with the flux J, the concentration there differs by J x depth / D. The
law's own flux is known at each concentration, so its reading is refitted for that. Any other flux is sized.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.factoring import values_of
from brownzyme._laws.fit import Curve, Law, refit
from brownzyme._laws.forecast import Forecast
from brownzyme._laws.reading import Reading
from brownzyme._model.geometry.shapes import ball_radius
from brownzyme._model.system import System
from brownzyme._planning.flat import OVERSHOOT
from brownzyme._planning.landings import lying, surface_of

_NEGLIGIBLE = 0.001  # of a rate
_POINTS = 200


class Depths:
    """Of one channel on a surface, at one step."""

    def __init__(
        self, system: System, forecast: Forecast, homes: NDArray, channels: list[Channel], channel: Channel, step: float
    ) -> None:
        self.system, self.forecast, self.channel, self.step = system, forecast, channel, step
        surface = surface_of(system, channel)
        self.beside = [c for c in channels if c.reaction.sides and surface_of(system, c).owner == surface.owner]
        self.areas = {c: _area(system, forecast, homes, c) for c in self.beside}

    def _flux(self, channel: Channel, kind: int) -> NDArray:
        """Into the surface, at each row of the forecast."""
        return -channel.change.get(kind, 0) * channel.rates / max(self.areas[channel], self.areas[self.channel])

    def _shift(self, reading: Reading, kind: int, totals: NDArray) -> NDArray:
        """Times a flux: how much more the reading sees. Half a ball's mean depth is 3/8 of its radius."""
        system = self.system
        volume, diffusion = system.kind_volumes[kind], system.diffusions[kind]
        shares = (
            np.minimum(reading.form.neighbour / np.maximum(totals * reading.volume, 1e-300), 1.0)
            if reading.form.neighbour
            else 1.0
        )
        depth = np.hypot(3 / 8 * ball_radius(2 * shares * volume, 3), OVERSHOOT * math.sqrt(2 * diffusion * self.step))
        return np.minimum(depth, volume / self.channel.volume / 2) / diffusion * volume / reading.volume

    def _own_share(self, reading: Reading, kind: int) -> float:
        """Of its own flux, that is allowed for. Other reactions may bring back what it takes."""
        own, rates = self.forecast.mean(self._flux(self.channel, kind), self.channel.rates), self.channel.rates
        if not own or not isinstance(reading.form, Curve) or reading.live or len(reading.kinds) > 1:
            return 0.0
        return float(np.clip(self.forecast.mean(sum(self._flux(c, kind) for c in self.beside), rates) / own, 0.0, 1.0))

    def _read_kinds(self, reading: Reading) -> list[int]:
        return [k for k in reading.kinds if self.system.dimensions[k] == 3 and self.system.diffusions[k]]

    def _law(self, reading: Reading, kind: int, totals: NDArray) -> NDArray:
        """How the whole rate goes with one species."""
        return reading.factor.of_sum(totals) * totals ** self.channel.contacts.count(kind)

    def _at_surface(self, reading: Reading, kind: int, seen: NDArray) -> NDArray:
        """The concentrations at the surface that make a reading see these."""
        forecast, rates = self.forecast, self.channel.rates
        along = np.nan_to_num(self._law(reading, kind, forecast.amounts[:, kind] / reading.volume), posinf=0.0)
        scale = forecast.mean(self._flux(self.channel, kind), rates) / max(forecast.mean(along, rates), 1e-300)
        tried = seen[:, None] * np.geomspace(1e-4, 30, 2 * _POINTS)
        fluxes = self._own_share(reading, kind) * scale * np.nan_to_num(self._law(reading, kind, tried), posinf=0.0)
        gaps = np.maximum.accumulate(tried + fluxes * self._shift(reading, kind, seen)[:, None] - seen[:, None], axis=1)
        return np.array([np.interp(0.0, gap, row) for gap, row in zip(gaps, tried, strict=True)])

    def refitted(self, solved: Channel, returns: float) -> Channel:
        """`returns` are those of a landing's layer, in s/um. Its chance is not linear in a noisy kappa."""
        readings = [self._refitted(*both, returns) for both in zip(self.channel.readings, solved.readings, strict=True)]
        return replace(solved, readings=tuple(readings))

    def _refitted(self, stated: Reading, solved: Reading, returns: float) -> Reading:
        form, target = solved.form, stated.target
        if not isinstance(form, Curve) or not target or stated.live:
            return solved
        seen, ratios = np.geomspace(target.low, target.top, _POINTS), np.ones(_POINTS)
        means, floor = form.mean(seen), 1e-3 * target.floor + 1e-300
        for kind in (kind for kind in self._read_kinds(stated) if self._own_share(stated, kind)):
            at_surface = np.clip(self._at_surface(stated, kind, seen), target.low * target.truncated, target.top)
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
        """The share of the rate that the other fluxes leave, and the square of that which was allowed for."""
        forecast, channel, error = self.forecast, self.channel, np.zeros(self.forecast.times.size)
        for reading in channel.readings:
            levels = (forecast.amounts[:, list(reading.kinds)].T + 1) / reading.volume
            values = dict(zip(reading.factor.names, levels, strict=True))
            totals = levels.sum(axis=0) if reading.factor.weights else levels.min(axis=0)
            for kind in self._read_kinds(reading):
                name, shift = reading.factor.names[reading.kinds.index(kind)], self._shift(reading, kind, totals)
                allowed = self._own_share(reading, kind) * self._flux(channel, kind)
                rest = sum(self._flux(c, kind) for c in self.beside) - allowed
                error += _moved(reading, values, name, rest * shift)
                error += _moved(reading, values, name, allowed * shift) ** 2
        return forecast.mean(error.clip(max=1.0), channel.rates)


def _area(system: System, forecast: Forecast, homes: NDArray, channel: Channel) -> float:
    """Over which its events are spread."""
    bound = [kind for kind in channel.contacts if system.dimensions[kind] == 2]
    return min([channel.share * channel.volume, *(lying(system, forecast, homes, kind) for kind in bound)])


def _moved(reading: Reading, values: dict[str, NDArray], name: str, shift: NDArray) -> NDArray:
    """The share by which a factor changes, if the species is that much scarcer at the surface."""
    shifted = values | {name: np.maximum(values[name] - shift, 0.0)}
    before, after = (np.nan_to_num(values_of(reading.factor.law, one), posinf=0.0) for one in (values, shifted))
    return np.asarray(np.abs(after - before) / np.maximum(np.maximum(before, after), 1e-300))


def _through(points: NDArray, values: NDArray) -> Law:
    return lambda c: np.exp(np.interp(np.log(c), np.log(points), np.log(np.maximum(values, 1e-300))))
