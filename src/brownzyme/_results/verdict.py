"""The public Verdict, and the comparisons that it is drawn from."""

import html
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from brownzyme._errors import printable
from brownzyme._findings import labelled, prefixed
from brownzyme._results.data import ResultData

COUNT, AVERAGE, EXTENT, DEVIATION = "count", "time average", "spread in space", "spread between replicates"
_NEGLIGIBLE = 0.01
_COARSE = 0.1
"""A check that would miss a change of this size has not settled anything."""
_MOST_ROWS = 12


@dataclass(frozen=True)
class Quantity:
    measure: str
    species: str
    region: str | None
    time: float | None
    point: dict[str, float | str]

    def __str__(self) -> str:
        name = self.species + (f"@{self.region}" if self.region else "")
        what = name if self.measure == COUNT else f"the {self.measure} of {name}"
        when = "" if self.time is None else f" at {self.time:.4g} s"
        point = ", ".join(f"{parameter} = {value}" for parameter, value in self.point.items())
        return printable(what + when + (f" with {point}" if point else ""), 200)


@dataclass(frozen=True)
class Comparison:
    quantity: Quantity
    value: float
    refined: float
    """The mean at the shorter step."""
    error: float
    """One standard error of the difference."""
    noise: float
    """The largest difference that chance explains."""

    @property
    def _size(self) -> float:
        return max(abs(self.value), abs(self.refined))

    @property
    def moved(self) -> bool:
        return abs(self.value - self.refined) > max(self.noise, _NEGLIGIBLE * self._size)

    @property
    def share(self) -> float:
        """Return the difference, as a share of the larger mean."""
        return abs(self.value - self.refined) / self._size if self._size else 0.0

    @property
    def resolution(self) -> float:
        """Return the smallest share that counts as a move."""
        return max(self.noise / self._size, _NEGLIGIBLE) if self._size else 1.0

    def __str__(self) -> str:
        unit = " um^2" * (self.quantity.measure == EXTENT)
        text = f"{self.quantity} is {self.value:.5g}{unit}, and {self.refined:.5g}{unit} at the shorter step"
        if not self.refined:
            return text
        size = abs(self.refined)
        return f"{text} ({(self.value - self.refined) / size:+.1%} ± {self.error / size:.1%})"


class Verdict:
    """What `check` returns. It is true if the check passed. Print it, or take its data with `to_dict`."""

    def __init__(
        self, first: ResultData, second: ResultData, comparisons: Sequence[Comparison], unseen: str = ""
    ) -> None:
        """Judge two runs. `unseen` says what could not be compared."""
        self._comparisons = list(comparisons)
        self._unseen = unseen
        self._run = first._describe()
        self._moved = sorted((each for each in comparisons if each.moved), key=lambda each: -each.share)
        # A single moment may be sharp only because the reaction is over, so the whole course judges the check.
        whole = (each for each in comparisons if each.quantity.measure in (AVERAGE, EXTENT))
        self._by_resolution = sorted(whole, key=lambda each: each.resolution)
        self._facts: dict[str, Any] = {
            "engine": first.engine,
            "seed": first.seed,
            "replicates": first._header.request.replicates,
            "step": float(first.step),
            "refined_step": float(second.step),
            "stopped": sum(int(np.isnan(result._record.counts[:, -1, 0, 0]).sum()) for result in (first, second)),
        }
        stops = second._record.run_findings() if np.isnan(second._record.counts[:, -1, 0, 0]).any() else ()
        self._findings = [*first.findings, *(prefixed("at the shorter step, ", stop) for stop in stops)]

    @property
    def passed(self) -> bool:
        """Return whether no quantity changed, and every replicate reached the end."""
        return not self._moved and not self._facts["stopped"]

    def __bool__(self) -> bool:
        return self.passed

    @property
    def moved(self) -> tuple[str, ...]:
        """Return a line for each quantity that changed beyond the noise and beyond 1%, the largest change first."""
        return tuple(map(str, self._moved))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return the warnings of the first run, and why replicates of the second stopped."""
        return tuple(finding.message for finding in self._findings)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, in molecules, micrometres and seconds.

        A resolution is the smallest share that would show.
        """

        def row(each: Comparison) -> dict[str, Any]:
            numbers = {name: getattr(each, name) for name in ("value", "refined", "error", "resolution", "moved")}
            return asdict(each.quantity) | numbers

        return {
            "passed": self.passed,
            "verdict": self._conclusion(),
            "resolution": self._resolution,
            **self._facts,
            "moved": [row(each) for each in self._moved],
            "comparisons": [row(each) for each in self._comparisons],
            "warnings": list(self.warnings),
        }

    @property
    def _resolution(self) -> float | None:
        """Return the median resolution, since most models have a species that is too rare to judge."""
        return self._by_resolution[len(self._by_resolution) // 2].resolution if self._by_resolution else None

    def _conclusion(self) -> str:
        resolution, stopped = self._resolution, self._facts["stopped"]
        if stopped:
            return f"failed: {stopped:,} of the two runs' replicates stopped before the end; see the warnings"
        if self._moved:
            return "failed: the result depends on the step; give a shorter one with --step, and check again"
        if resolution is None:
            return "no result changed, but nothing that was compared varies; count a region, or run for longer"
        if resolution > _COARSE:
            enough = math.ceil(self._facts["replicates"] * (2 * resolution / _COARSE) ** 2)
            return (
                "no result changed, but the noise is too large to tell; "
                f"use more replicates (about {float(f'{enough:.2g}'):,.0f} would show {_COARSE / 2:.0%})"
            )
        return f"passed: the shorter step changed no result by more than {_NEGLIGIBLE:.0%} and its noise"

    def __str__(self) -> str:
        compared = f"{len(self._comparisons):,} quantities, with those at a step of {self._facts['refined_step']:.4g} s"
        rows = [("ran", self._run), ("compared", compared)]
        if self._by_resolution:
            worst = self._by_resolution[-1]
            text = f"a typical change of {self._resolution:.1%} or more would show"
            rows.append(("detects", f"{text}; the noisiest is {worst.quantity}, at {worst.resolution:.1%}"))
        rows += [("changed", line) for line in self.moved[:_MOST_ROWS]]
        if len(self._moved) > _MOST_ROWS:
            rows.append(("changed", f"and {len(self._moved) - _MOST_ROWS:,} more"))
        rows += [labelled(finding) for finding in self._findings]
        rows += [("untested", self._unseen)] * bool(self._unseen)
        rows.append(("untested", "errors that do not depend on the step; see the warnings and brownzyme explain"))
        rows.append(("verdict", self._conclusion()))
        return "\n".join(f"{word:<10}{printable(text)}" for word, text in rows)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(str(self))}</pre>'
