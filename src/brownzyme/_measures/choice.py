"""What the user has asked to be measured, checked against the result."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.system import System
from brownzyme._results.data import Point, ResultData

_MOST_TIMES, _EQUAL = 12, 1.05


@dataclass(frozen=True)
class Column:
    """A column of the counts: a species, an output or a variable, in the whole space or in a region."""

    name: str
    place: int
    index: int


def _numbers(name: str, given: Any, fewest: int, most: int, expected: str) -> list[float]:
    values = given if isinstance(given, list) else [given]
    sound = all(isinstance(x, int | float) and not isinstance(x, bool) and math.isfinite(x) for x in values)
    if not sound or not fewest <= len(values) <= most:
        raise ModelError(f"{name}: expected {expected}, not {quote(given)}")
    return [float(value) for value in values]


@dataclass(frozen=True)
class Choice:
    """The fields are the keywords of `Result.measure`, as plain values."""

    result: ResultData
    species: str | list[str] | None = None
    time: float | list[float] | None = None
    times: list[float] | None = None
    axis: str | None = None
    origin: list[float] | None = None
    extent: list[float] | None = None
    bins: int | None = None
    thickness: float | None = None
    replicate: int | None = None
    point: Point = None

    @cached_property
    def runs(self) -> range:
        """Return one replicate, or all that the point of the sweep has."""
        first = self.result._run(self.replicate or 0, self.point)
        return range(first, first + (self.result._header.request.replicates if self.replicate is None else 1))

    @cached_property
    def system(self) -> System:
        return self.result._model_at(self.runs[0])._system

    @property
    def names(self) -> list[str] | None:
        if self.species is None or isinstance(self.species, list):
            return self.species and list(dict.fromkeys(map(str, self.species)))
        return [str(self.species)]

    @cached_property
    def columns(self) -> list[Column]:
        header, found = self.result._header, []
        for name in header.species if self.names is None else self.names:
            own, at, region = name.partition("@")
            index = self.result._species(own)[0]
            if at and region not in header.regions:
                hint = suggest(region, header.regions, "declare it under [regions]")
                raise ModelError(f"unknown region {quote(region)}{hint}")
            if at and own in header.variables:
                raise ModelError(f"{quote(own)} is a variable, which is the same everywhere; leave out the region")
            found.append(Column(name, 1 + header.regions.index(region) if at else 0, index))
        if not found:
            raise ModelError("there is no species to draw")
        return found

    @cached_property
    def molecules(self) -> list[int]:
        """Return the chosen species that have places."""
        found = [one.index for one in self.columns if not one.place and one.index < len(self.system.species)]
        if not found:
            raise ModelError(
                "only a species has places, and no output, variable or count in a region; "
                + (f"choose among {', '.join(list(self.system.index)[:8])}" if self.system.species else "there is none")
            )
        return found

    @property
    def molecule_names(self) -> list[str]:
        return [self.system.species[index].name for index in self.molecules]

    def span(self, whole: bool = False) -> range:
        """Return the samples of `time`. By default that is the last, or the `whole` run."""
        if self.times is not None:
            raise ModelError("times: this takes one time or one span; give that as time")
        if self.time is None and whole:
            return range(self.result._header.samples)
        ends = [self.result._sample(time) for time in (self.time if isinstance(self.time, list) else [self.time])]
        if not ends:
            raise ModelError("time: expected a time, or the two ends of a span")
        return range(min(ends), max(ends) + 1)

    @cached_property
    def windows(self) -> list[range]:
        """Return the samples of each curve or panel."""
        if self.times is None:
            return [self.span()]
        if self.time is not None:
            raise ModelError("give time for one moment or a span to average over, or times for several, but not both")
        times = _numbers("times", self.times, 1, _MOST_TIMES, f"up to {_MOST_TIMES} numbers of seconds")
        return [range(sample, sample + 1) for sample in sorted({*map(self.result._sample, times)})]

    def weights(self, window: range) -> Floats:
        """Return the share of a span that each of its samples stands for. Even samples count alike."""
        gaps = np.diff(self.result._header.times[window])
        spans = np.ones(len(window)) if np.allclose(gaps, gaps[:1], atol=0) else np.convolve(gaps, [1, 1])
        return np.asarray(spans / spans.sum())

    def label(self, window: range) -> str:
        ends = dict.fromkeys(f"{self.result._header.times[end]:g}" for end in (window[0], window[-1]))
        return f"t = {' to '.join(ends)} s"

    def middles(self, windows: list[range]) -> Floats:
        return np.array([self.result._header.times[[window[0], window[-1]]].mean() for window in windows])

    def direction(self, default: str, radial: bool = False) -> str:
        axis = self.axis or default
        axes = [*"xyz"[: self.system.space.dimension], *"r" * radial]
        if axis == "z" and "z" not in axes:
            raise ModelError(f"a sheet has no z; use {' or '.join(axes)}")
        if axis not in axes:
            raise ModelError(f"axis: use {', '.join(axes[:-1])} or {axes[-1]}, not {quote(axis)}")
        return axis

    @property
    def across(self) -> int:
        """Return the axis that a flat picture looks along.

        By default it is the shortest, and of equal ones the last.
        """
        sides = self.system.space.shape.high - self.system.space.shape.low
        return "xyz".index(self.direction("xyz"[np.flatnonzero(sides <= _EQUAL * sides.min())[-1]]))

    def count_of_bins(self, default: int, most: int) -> int:
        bins = default if self.bins is None else self.bins
        if not isinstance(bins, int) or isinstance(bins, bool) or not 1 <= bins <= most:
            raise ModelError(f"bins: expected a whole number from 1 to {most:,}, not {quote(bins)}")
        return bins

    @property
    def centre(self) -> Floats | None:
        """Return the origin. In a slice it may have only x and y, and then lies at half the thickness."""
        space = self.system.space
        if self.origin is None:
            return None
        size = space.dimension - space.is_slice
        given = _numbers("origin", self.origin, size, space.dimension, f"a point with {size} coordinates, in um")
        return np.array([*given, *space.shape.centre[len(given) :]])

    @property
    def ends(self) -> tuple[float, float] | None:
        if self.extent is None:
            return None
        low, high = sorted(_numbers("extent", self.extent, 2, 2, "its two ends, in um"))
        if low == high:
            raise ModelError("extent: its two ends must differ")
        return low, high

    def depth(self, default: float) -> float:
        given = default if self.thickness is None else self.thickness
        if (depth := _numbers("thickness", given, 1, 1, "a length in um")[0]) <= 0:
            raise ModelError("thickness: it must be above 0")
        return depth
