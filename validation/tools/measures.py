"""What can be read from an answer. A moment is a share of the run, so a measure suits a shorter form of its model."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from brownzyme._model.geometry.shapes import Floats
from validation.judge import Estimate
from validation.references.answers import Answer, mean


@dataclass(frozen=True)
class Measure:
    label: str
    """Its words, with {time} for its moment."""
    moment: float
    read: Callable[[Answer], Estimate]
    scale: Callable[[Answer], Estimate] | None = None
    """What a difference is a share of, if not of the right value itself."""
    is_spread: bool = False
    species: tuple[str, ...] = ()
    """The species whose mean counts it adds up. Only a finding that moves one of them can excuse its error."""

    def describe(self, answer: Answer) -> str:
        return self.label.format(time=f"{answer.times[_sample(answer, self.moment)]:.4g} s")


def _sample(answer: Answer, moment: float) -> int:
    return round(moment * (answer.times.size - 1))


def _species(name: str) -> tuple[str, ...]:
    return tuple(name.partition("@")[0].split(" + "))


def _course(answer: Answer, name: str, moment: float) -> Floats:
    """Return the counts by replicate and time, from a moment on. A name is "A", "A@region" or a sum, "A + B@region"."""
    species, _, region = name.partition("@")
    total = np.sum([answer.counts(each, region or None) for each in species.split(" + ")], axis=0)
    return total[:, _sample(answer, moment) :]


def count(name: str, moment: float = 1.0, share_of: str | None = None) -> Measure:
    scale = count(share_of, moment).read if share_of else None

    def read(answer: Answer) -> Estimate:
        return mean(_course(answer, name, moment)[:, 0])

    return Measure(f"{name} at {{time}}", moment, read, scale, species=_species(name))


def average(name: str, moment: float = 0.0) -> Measure:
    def read(answer: Answer) -> Estimate:
        return mean(_course(answer, name, moment).mean(axis=1))

    return Measure(f"{name}, averaged from {{time}}", moment, read, species=_species(name))


def growth(name: str, moment: float) -> Measure:
    def read(answer: Answer) -> Estimate:
        course = _course(answer, name, moment)
        return mean((course[:, -1] - course[:, 0]) / (answer.times[-1] - answer.times[_sample(answer, moment)]))

    return Measure(f"{name} made each second, from {{time}}", moment, read, species=_species(name))


def extent(*species: str, axes: int = 3) -> Measure:
    label = f"mean {'r' if axes == 3 else 'x'}² of {', '.join(species)} at {{time}}"
    return Measure(label, 1.0, lambda answer: mean(answer.extent(species, axes)))


def spread(name: str) -> Measure:
    """Return the standard deviation between replicates at the end, of a count that is about normal."""

    def read(answer: Answer) -> Estimate:
        ends = _course(answer, name, 1.0)[:, 0]
        deviation = float(ends.std(ddof=1))
        return Estimate(deviation, deviation / math.sqrt(2 * (ends.size - 1)))

    return Measure(f"spread of {name} between replicates at {{time}}", 1.0, read, is_spread=True)
