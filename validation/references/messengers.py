"""The exact mean concentration of a messenger that is released, diffuses in a box and decays, and what reads it.

With s(t') molecules released per second and the decay constant λ, a reader sees the mean concentration

    c(t) = ∫ s(t') exp(-λ (t - t')) G(D_source t' + D (t - t') + D_reader t) dt',

where G is the Green's function of `greens.py`. The three spreads add up because the three motions are independent.
Lengths are in µm, times in s, and concentrations in molecules/µm³, or per µm² in two dimensions.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid

from brownzyme._model.geometry.shapes import Floats
from validation.references.greens import SPREADS, Box, Distribution, at_spread, gauss_legendre

_SHORTEST = 1e-12  # of a span of time, for the first node of a grid that is even in its logarithm


@dataclass(frozen=True)
class Release:
    """The times at which molecules are released, on average over the replicates."""

    periods: tuple[tuple[float, float], ...] = ()
    """The beginning and end of each time in which the source is on."""
    rate: float = 0.0
    """Molecules per second. It is multiplied by lasting + (1 - lasting) exp(-relaxation t)."""
    lasting: float = 1.0
    relaxation: float = 0.0
    doses: tuple[tuple[float, float], ...] = ()
    """The time and the number of molecules of each instantaneous release."""

    @property
    def edges(self) -> list[float]:
        """Return the times at which the source changes suddenly."""
        return sorted({time for period in self.periods for time in period} | {time for time, _ in self.doses})

    def grid(self, samples: Floats, nodes: int) -> Floats:
        """Return times that include the samples, and that resolve every time scale after each sudden change."""
        edges = [time for time in self.edges if time < samples[-1]] + [samples[-1]]
        graded = [start + (end - start) * np.geomspace(_SHORTEST, 1, nodes)[:-1] for start, end in pairwise(edges)]
        return np.unique(np.concatenate([[0.0], edges, samples, *graded]))


@dataclass(frozen=True)
class Messenger:
    box: Box
    release: Release
    origin: Distribution
    """Where its source is at time 0."""
    source_diffusion: float
    diffusion: float
    decay: float

    def concentration(self, place: Distribution, times: Floats, nodes: int, reader_diffusion: float = 0.0) -> Floats:
        """Return c(t) at a reader that starts in `place`. The integral over the ages has so many nodes."""
        table, release, now = self.box.density(self.origin, place), self.release, times[:, None]

        def density(ages: Floats) -> Floats:
            spreads = self.source_diffusion * (now - ages) + self.diffusion * ages + reader_diffusion * now
            return np.exp(-self.decay * ages) * at_spread(table, spreads)

        total = np.zeros(now.shape)
        for time, molecules in release.doses:
            total += molecules * (now > time) * density((now - time).clip(0))
        abscissas, weights = gauss_legendre(nodes)
        for start, end in release.periods:
            oldest = (now - start).clip(1e-100)
            logarithm = np.log(oldest / np.maximum(now - end, _SHORTEST * oldest))
            ages = oldest * np.exp(-logarithm * (abscissas + 1) / 2)
            activity = release.lasting + (1 - release.lasting) * np.exp(-release.relaxation * (now - ages))
            total += release.rate * logarithm / 2 * ((activity * density(ages) * ages) @ weights)[:, None]
        return total[:, 0]

    def fixed_concentration(self, place: Distribution, times: Floats) -> Floats:
        """Return c(t) much faster, for an immobile reader and an immobile source that is constant while it is on."""
        ages = SPREADS / self.diffusion
        density = np.exp(-self.decay * ages) * self.box.density(self.origin, place)
        # The integral over all older molecules keeps its digits long after a pulse.
        older = -cumulative_trapezoid((density * ages)[::-1], np.log(ages)[::-1], initial=0)[::-1]
        total = np.zeros(times.size)
        for time, molecules in self.release.doses:
            total += molecules * (times > time) * at_spread(density, self.diffusion * (times - time))
        for start, end in self.release.periods:
            since_start, since_end = (at_spread(older, self.diffusion * (times - time)) for time in (start, end))
            total += self.release.rate * (since_end - since_start)
        return total


def integral(values: Floats, times: Floats) -> Floats:
    """Return the integral from 0 up to each of the times."""
    return cumulative_trapezoid(values, times, initial=0)


def filled(inflow: Floats, loss: float, times: Floats) -> Floats:
    """Return the solution of dm/dt = inflow(t) - loss m with m(0) = 0, for an inflow that is linear between times."""
    spans = np.diff(times)
    x = np.maximum(loss * spans, 1e-6)
    mean_survival = -np.expm1(-x) / x
    late = (1 - mean_survival) / x
    gains = spans * (inflow[1:] * late + inflow[:-1] * (mean_survival - late))
    amounts = [0.0]
    for survival, gain in zip(np.exp(-loss * spans).tolist(), gains.tolist(), strict=True):
        amounts.append(amounts[-1] * survival + gain)
    return np.array(amounts)
