"""One point of a study, checked and ready to run."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._accuracy.predicted import list_warnings
from brownzyme._errors import ModelError, printable
from brownzyme._laws.factoring import values_of
from brownzyme._laws.pattern import Pattern
from brownzyme._model import limits
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import System
from brownzyme._planning.cost import STEPPED_BYTES
from brownzyme._planning.fits import Fits
from brownzyme._planning.forecasting import make_forecast
from brownzyme._planning.mechanism import build_mechanism
from brownzyme._runs.options import PARTICLE_ENGINES
from brownzyme._runs.resources import check_memory

_SMALLER = "use fewer molecules or a smaller volume, or --engine ssa"
_ROUNDING = 1e-14


def check_molecules(system: System, molecules: float, particles: bool) -> None:
    limits.check(molecules, limits.MOLECULES, "molecules", "use a smaller volume, or --engine ode")
    if molecules > system.settings.max_molecules:
        raise ModelError(f"run.max_molecules: the model starts with {molecules:,.0f} molecules; raise this limit")
    if particles:
        check_memory(STEPPED_BYTES * molecules, f"{molecules:,.0f} molecules", _SMALLER)


class Plan:
    def __init__(
        self,
        system: System,
        engine: str,
        boundary: str,
        amounts: NDArray | None = None,
        pattern: Pattern | None = None,
        refinement: int = 1,
    ) -> None:
        """`amounts` of each kind and their `pattern` are those at the start, if they are not the model's own."""
        settings = system.settings
        if settings.time is None:
            raise ModelError("run.time: the length of the run is missing; set time under [run], or pass --time")
        self.system, self.engine, self.duration, self.step = system, engine, settings.time, 0.0
        self.notes = [*system.notes, *(_splitting_notes(system) if engine != "ode" else ())]
        """The warnings that only say how the model was read."""
        self.warnings = [*self.notes, *(_rounding_warnings(system) if engine != "ode" and amounts is None else ())]
        if engine != "ode":
            total = sum(species.amount for species in system.species) if amounts is None else amounts.sum()
            check_molecules(system, total, engine in PARTICLE_ENGINES)
        if engine not in PARTICLE_ENGINES:
            if system.patterned:
                self.warnings.append(_mixing_note(system, engine))
            return
        interval, forecast = (
            settings.time / (settings.samples - 1),
            make_forecast(system, settings.time, amounts, pattern),
        )
        mechanism = build_mechanism(system, forecast, interval, engine, boundary == "matched", refinement)
        cost = mechanism.costs[mechanism.engine]
        check_memory(cost.bytes, f"a peak of {forecast.peaks.sum():,.0f} molecules", _SMALLER)
        self.fits, self.engine, self.step = Fits(mechanism), mechanism.engine, mechanism.step
        self.stride = mechanism.design.schedule.stride
        self.warnings += list_warnings(mechanism)

    @property
    def particles(self) -> bool:
        return self.engine in PARTICLE_ENGINES

    @cached_property
    def columns(self) -> int:
        """Of an engine's samples: the kinds, and for particles each species in each region that is only a place."""
        places = sum(region.membrane is None for region in self.system.space.regions.values())
        return self.system.kinds + places * len(self.system.species) * self.particles

    @cached_property
    def _sums(self) -> tuple[NDArray, NDArray]:
        """How the whole space and each region add up from an engine's groups of columns, and their volumes."""
        space, count = self.system.space, len(self.system.space.compartments)
        matrix, volumes, place = np.zeros((1 + len(space.regions), self.columns // len(self.system.species))), [], count
        matrix[0, :count] = 1
        for row, (name, region) in enumerate(space.regions.items(), start=1):
            parts = np.array(space.volumes(Place(inside=name)))
            shares = parts / [compartment.volume for compartment in space.compartments]
            volumes.append(parts.sum())
            if region.membrane is None and self.particles:
                matrix[row, place], place = 1, place + 1
            else:
                matrix[row, :count] = shares if region.membrane is None else np.round(shares)
        return matrix, np.array([space.volume, *volumes])

    def counts(self, samples: NDArray) -> NDArray:
        """An engine's samples, in the layout of a result."""
        system, (matrix, volumes) = self.system, self._sums
        counts = samples.reshape(*samples.shape[:-1], -1, len(system.species))
        if matrix.size > 1:
            counts = np.einsum("rg,...gs->...rs", matrix, counts)
        if not system.outputs:
            return counts
        concentrations = {name: counts[..., index] / volumes for name, index in system.index.items()}
        outputs = [
            values_of(law, concentrations)
            if name in system.values
            else self._as_molecules(values_of(law, concentrations) * volumes, counts)
            for name, law in system.outputs.items()
        ]
        return np.concatenate([counts, np.stack(outputs, axis=-1) + 0 * counts[..., :1]], axis=-1)

    def _as_molecules(self, amounts: NDArray, counts: NDArray) -> NDArray:
        """A sum or a difference of whole counts is whole, although it was worked out in concentrations."""
        if self.engine == "ode":
            return amounts
        with np.errstate(invalid="ignore"):
            rounding = _ROUNDING * (np.abs(amounts) + counts.sum(axis=-1))
            return np.where(np.abs(amounts - np.rint(amounts)) <= rounding, np.rint(amounts) + 0.0, amounts)


def _splitting_notes(system: System) -> list[str]:
    split = dict.fromkeys(r.name for r in system.reactions if r.net and not r.backward)
    listed = printable(", ".join(split), 200)
    return [f"net rates were split into a forward and a backward reaction, which sets their noise: {listed}"] * bool(
        split
    )


def _rounding_warnings(system: System) -> list[str]:
    rounded = [
        f"{s.name} from {s.amount:.3g} to {int(s.amount + 0.5)}"
        for s in system.species
        if not s.poisson and abs(int(s.amount + 0.5) - s.amount) > 0.01 * s.amount
    ]
    return [f"starting amounts were rounded to whole molecules: {printable(', '.join(rounded), 200)}"] * bool(rounded)


def _mixing_note(system: System, engine: str) -> str:
    places = {species.place for species in system.species} | {reaction.place for reaction in system.reactions}
    causes = {
        "the absorbing walls, which it treats as reflecting": system.space.absorbs,
        "where in a compartment molecules start or react": places != {Place()},
        "the time to diffuse to a membrane": len(system.space.compartments) > 1,
    }
    ignored = "; ".join(cause for cause, present in causes.items() if present)
    return f"{engine} treats each compartment as well mixed, so it ignores {ignored}"
