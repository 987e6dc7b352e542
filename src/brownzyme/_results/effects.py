"""How far the mean counts of two engines differ, with the error of that difference."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

MATTERS = 0.05
_FALSE_ALARMS = 0.01  # the chance that noise alone makes some span of time stand out


@dataclass(frozen=True)
class Effect:
    """The largest difference between two engines, as a share of the highest count that either reaches."""

    size: float
    error: float
    """One standard error, together with the estimated error of the grid."""
    start: float
    end: float
    """It is the mean over the samples between these two times."""
    is_clear: bool
    """Whether it is more than its error explains."""
    at_most: float
    """The largest difference in any span, with twice its error."""

    @property
    def matters(self) -> bool | None:
        """Return None if the error is too large to tell."""
        if abs(self.size) > MATTERS and self.is_clear:
            return True
        return False if self.at_most <= MATTERS else None

    def __str__(self) -> str:
        return f"{self.size:+.1%} ± {self.error:.1%}"


def effect_of(counts: NDArray, plain: NDArray, times: NDArray, grid_error: float) -> Effect | None:
    """Compare counts, by replicate and sample, with the means of a plainer engine.

    Spans of 1, 2, 4 and more samples are tried, and the one is taken whose difference most exceeds its error. That
    shows a brief effect if it is sharp, and a lasting one if single samples are noisy.
    """
    reached = int(np.cumprod(np.isfinite(counts).all(axis=0) & np.isfinite(plain)).sum())
    if not reached:
        return None
    counts, plain = counts[:, :reached], plain[:reached]
    peak = max(np.abs(counts.mean(axis=0)).max(), np.abs(plain).max(), 1e-9)
    widths = sorted({min(2**power, reached) for power in range(reached.bit_length() + 1)})
    first, last = np.array([(max(end - n, 0), end) for n in widths for end in range(reached, 0, -n)]).T
    sums = np.pad(np.cumsum(counts - plain, axis=1), [(0, 0), (1, 0)])
    differences = (sums[:, last] - sums[:, first]) / (last - first) / peak
    noise = allowed = np.zeros(first.size)
    if (replicates := len(counts)) > 1:
        # Small counts may agree in all replicates by chance, although one more molecule could have come in any.
        least = np.minimum(np.abs(differences.mean(axis=0)), 1 / (replicates * peak))
        noise = np.maximum(differences.std(axis=0, ddof=1) / np.sqrt(replicates), least)
        allowed = -noise * stdtrit(replicates - 1, _FALSE_ALARMS / 2 / first.size)
    excess = np.abs(differences.mean(axis=0)) - allowed - grid_error
    whole = int(np.argmax(last - first))
    best = int(excess.argmax()) if excess.max() > 0 or replicates == 1 else whole
    size, error = float(differences[:, best].mean()), float(np.hypot(noise[best], grid_error))
    most = float((np.abs(differences.mean(axis=0)) + 2 * np.hypot(noise, grid_error)).max())
    return Effect(size, error, float(times[first[best]]), float(times[last[best] - 1]), bool(excess[best] > 0), most)
