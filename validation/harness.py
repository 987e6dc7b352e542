"""What the validation scripts share: a measure of a rate against its law, and a table with a verdict."""

import math
import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate
from brownzyme._model.laws import counting_law
from brownzyme._runs.plan import Plan

warnings.simplefilter("ignore", bz.AccuracyWarning)
FOLLOWED = {"engine": "stepped"}
"""For a check of radii or neighbours. By default a well-mixed model would be stirred, and pass without them."""


def unstirred(model: bz.Model, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with an engine only if the default would stir the model. Otherwise it may choose the faster."""
    settled = options.keys() & {"engine", "step"} or options.get("boundary") == "published"
    return options if settled or not Plan(model._system, "auto", "matched").well_mixed else FOLLOWED | options


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float = 0.0
    """One standard error."""

    @classmethod
    def mean_of(cls, values: Any) -> "Estimate":
        values = np.asarray(values, float)
        return cls(float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size)))

    def __format__(self, spec: str) -> str:
        digits = max(1 - math.floor(math.log10(self.error)), 0) if self.error else 4
        return f"{self.value:.{digits}f} ± {self.error:.{digits}f}" if self.error else f"{self.value:.5g}"


@dataclass
class Report:
    """Prints a Markdown table as it goes."""

    failures: list[str] = field(default_factory=list)
    checks: int = 0
    lines: list[str] = field(default_factory=list)

    def _print(self, line: str) -> None:
        self.lines.append(line)
        print(line, flush=True)

    def section(self, title: str) -> None:
        self._print(f"\n## {title}\n\n| case | measured | expected | |\n|---|---|---|---|")

    def check(self, case: str, measured: Estimate, expected: float, allowed: float = 0.0) -> None:
        """Passes within `allowed`, or within four standard errors if the measurement is not that sharp."""
        margin = max(allowed, 4 * measured.error)
        self.note(case, f"{measured}", f"{expected:.5g} ± {margin:.2g}", abs(measured.value - expected) <= margin)

    def note(self, case: str, measured: str, expected: str, passed: bool | None = None) -> None:
        self.checks += passed is not None
        if passed is not None and not passed:
            self.failures.append(case)
        self._print(f"| {case} | {measured} | {expected} | {'' if passed is None else 'pass' if passed else 'FAIL'} |")

    def finish(self, path: Path | None = None) -> None:
        self._print(f"\nVerdict: {self.checks - len(self.failures)} of {self.checks} checks pass.")
        if path:
            path.write_text("\n".join(self.lines).lstrip() + "\n", "utf-8")
        sys.exit(bool(self.failures))


def cube(
    side: float, species: dict, reactions: list, time: float, walls: Any = "periodic", **sections: Any
) -> bz.Model:
    """A species is a count, with the diffusion coefficient 1, or a table. A reaction is a pair, or a table."""
    return bz.Model(
        space={"size": side, "walls": walls},
        species={n: {"diffusion": 1} | (s if isinstance(s, dict) else {"count": s}) for n, s in species.items()},
        reactions=[
            r if isinstance(r, dict) else {"equation": r[0], "rate" if isinstance(r[1], str) else "k": r[1]}
            for r in reactions
        ],
        run={"time": time},
        **sections,
    )


def rate_over_law(model: bz.Model, tally: str = "P", reaction: int = 0, skip: float = 0.0, **options: Any) -> Estimate:
    """A reaction's events, counted by its product `tally`, over its law integrated along the simulated counts.

    The first share `skip` of the run is left out, while the pairs' surroundings settle.
    """
    counts = bz.simulate(model, **{"seed": 1} | unstirred(model, options)).counts
    counts = counts.isel(time=slice(round(skip * (counts.time.size - 1)), None))
    system = model._system
    volume = system.extent(0, system.reactions[reaction].place.on)
    law = counting_law(system.reactions[reaction], volume)
    rates = evaluate(law, {name: counts.sel(species=name).values / system.room(name) for name in model.species})
    made = counts.sel(species=tally).values
    expected = np.trapezoid(np.broadcast_to(rates, made.shape) * volume, counts.time.values).sum()
    events = (made[:, -1] - made[:, 0]).sum()
    return Estimate(float(events / expected), math.sqrt(max(events, 1)) / float(expected))
