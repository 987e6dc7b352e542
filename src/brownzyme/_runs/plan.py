"""One point of a study, checked and ready to run."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._diagnostics.causes import sentences
from brownzyme._diagnostics.downstream import downstream
from brownzyme._diagnostics.predicted import predicted_findings
from brownzyme._diagnostics.rebinding import rebinding_notes
from brownzyme._engines.pde.grids import Grids
from brownzyme._engines.well_mixed.network import starting_amounts
from brownzyme._errors import ModelError, printable
from brownzyme._findings import Finding, note
from brownzyme._model import limits
from brownzyme._model.expressions.tree import CLOCK, Name, names
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import System
from brownzyme._planning.cost import STEPPED_BYTES
from brownzyme._planning.forecast.pattern import Pattern
from brownzyme._planning.forecast.solve import make_forecast
from brownzyme._planning.laws.factoring import values_of
from brownzyme._planning.mechanism import build_mechanism
from brownzyme._planning.tables.cache import TableCache
from brownzyme._planning.well_mixed import ALLOWED as WELL_MIXED_ERROR
from brownzyme._results.record import DETERMINISTIC_ENGINES
from brownzyme._runs.options import PARTICLE_ENGINES
from brownzyme._runs.resources import check_memory
from brownzyme._timeline.access import WellMixedAccess
from brownzyme._timeline.scheduler import Moment, Scheduler, check_timetable
from brownzyme._timeline.tables import TimelinePrograms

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
        moment: Moment | None = None,
        allows_well_mixed: bool = True,
        varies: Sequence[bool] = (False, False, False),
    ) -> None:
        """Check and plan a run.

        `amounts`, `pattern` and `moment` describe its start, if that is not the model's own. For `pde`, so do the
        axes along which it `varies`.
        """
        settings = system.settings
        if settings.time is None:
            raise ModelError("run.time: the length of the run is missing; set time under [run], or pass --time")
        moment, engine = moment or Moment(), engine if system.species else "ode"
        check_timetable(system, moment, moment.time + settings.time)
        self.system, self.engine, self.duration, self.step = system, engine, settings.time, 0.0
        self.well_mixed: list[str] = []
        self.grids, is_random = Grids(system, varies), engine not in DETERMINISTIC_ENGINES
        self.findings = [
            *(note("model_note", text) for text in system.notes),
            *(_splitting_notes(system) if is_random else ()),
            *_timeline_notes(system, amounts, moment, self.duration),
            *(_rounding_warnings(system) if is_random and amounts is None else ()),
        ]
        if is_random:
            total = sum(species.amount for species in system.species) if amounts is None else amounts.sum()
            check_molecules(system, total, engine in PARTICLE_ENGINES)
        if engine not in PARTICLE_ENGINES:
            if system.may_be_nonuniform and engine != "pde":
                self.findings.append(_mixing_note(system, engine))
            return
        gaps = np.diff([0.0, *settings.times]) if settings.times else [settings.time / (settings.samples - 1)]
        interval = float(max(gaps))
        forecast = make_forecast(system, settings.time, amounts, pattern, moment)
        # Whoever names an engine, a boundary or a step wants to see that at work.
        at_defaults = (engine, boundary, settings.step, refinement) == ("auto", "matched", None, 1)
        allows_well_mixed &= at_defaults and not (pattern and (pattern.nonuniform.any() or system.may_be_nonuniform))
        mechanism = build_mechanism(
            system,
            forecast,
            interval,
            engine,
            boundary == "matched",
            refinement,
            allows_well_mixed,
            not system.has_stops,
        )
        cost = mechanism.costs[mechanism.engine]
        check_memory(cost.bytes, f"a peak of {forecast.peaks.sum():,.0f} molecules", _SMALLER)
        self.fits = TableCache(mechanism)
        self.engine, self.step = mechanism.engine, mechanism.step
        self.steps_per_sample = mechanism.design.schedule.steps_per_sample
        self.well_mixed = [
            *dict.fromkeys(
                system.species_of_populations[k].name for k in sorted(mechanism.design.well_mixed.populations)
            )
        ]
        if self.well_mixed and (forecast.has_gradients or system.may_be_nonuniform):
            self.findings.append(_well_mixed_note(self.well_mixed))
        self.findings += predicted_findings(mechanism) + rebinding_notes(mechanism)

    @property
    def particles(self) -> bool:
        return self.engine in PARTICLE_ENGINES

    @property
    def is_spatial(self) -> bool:
        return self.particles or self.engine == "pde"

    @cached_property
    def columns(self) -> int:
        """Return the columns of an engine's samples: the populations, then each species in each region that is
        counted one by one."""
        return self.system.populations + self._places * len(self.system.species)

    @property
    def _places(self) -> int:
        return len(self.system.counted_regions) * self.is_spatial

    @cached_property
    def _sums(self) -> tuple[NDArray, dict[str | None, NDArray]]:
        """Return the matrix that sums an engine's columns to each species in the whole space and in each region.

        The second value has those places' volumes, and their areas on each surface.
        """
        system, space = self.system, self.system.space
        count = len(self.system.space.compartments)
        surfaces = [None, *(surface.name for surface in system.surfaces)]
        matrix = np.zeros((1 + len(space.regions), count + self._places, len(surfaces)))
        volumes = []
        for column, on in enumerate(surfaces):
            wholes, place = [system.extent(c, on) for c in range(count)], count
            matrix[0, :count], own = 1, [space.volume if on is None else wholes[0]]
            for row, name in enumerate(space.regions, start=1):
                parts = np.array(space.volumes(Place(inside=name, on=on)))
                own.append(parts.sum())
                if name in system.counted_regions and self.is_spatial:
                    matrix[row, place], place = 1, place + 1
                else:
                    shares = parts / wholes
                    matrix[row, :count, column] = shares if name in system.counted_regions else np.round(shares)
            volumes.append(own)
        columns = [surfaces.index(species.place.on) for species in system.species]
        return matrix[..., columns], dict(zip(surfaces, np.array(volumes), strict=True))

    def counts(self, samples: NDArray, variables: NDArray, times: NDArray) -> NDArray:
        """Return an engine's samples in the layout of a result: the species, the outputs, and then the variables."""
        system, (matrix, volumes) = self.system, self._sums
        counts = samples.reshape(*samples.shape[:-1], matrix.shape[1], len(system.species))
        if matrix.shape[0] > 1:
            counts = np.einsum("rgs,...gs->...rs", matrix, counts)
        if not (system.outputs or system.timeline.variables):
            return counts
        rooms = {name: volumes[system.surface_read(name)] for name in (*system.index, *system.outputs)}
        known = {name: counts[..., i] / np.maximum(rooms[name], 1e-300) for name, i in system.index.items()}
        known |= {name: variables[..., index, None] for index, name in enumerate(system.timeline.names)}
        # This is NaN where a run has not got to.
        missing = np.isnan(variables).all(axis=-1, keepdims=True) & bool(variables.size)
        blank = 0 * counts[..., 0] if system.species else np.where(missing, np.nan, 0.0)
        known[CLOCK] = times[:, None] + np.zeros(counts.shape[:-1])
        outputs = [
            values_of(law, known)
            if name in system.values
            else self._as_molecules(values_of(law, known) * rooms[name], counts)
            for name, law in system.outputs.items()
        ]
        outputs += [values_of(Name(name), known) for name in system.timeline.names]
        return np.concatenate([counts, np.stack(outputs, axis=-1) + blank[..., None]], axis=-1)

    def _as_molecules(self, amounts: NDArray, counts: NDArray) -> NDArray:
        """Return the amounts, rounded where they are sums of whole counts that were worked out in concentrations."""
        if self.engine in DETERMINISTIC_ENGINES:
            return amounts
        with np.errstate(invalid="ignore"):
            rounding = _ROUNDING * (np.abs(amounts) + counts.sum(axis=-1))
            return np.where(np.abs(amounts - np.rint(amounts)) <= rounding, np.rint(amounts) + 0.0, amounts)


def _splitting_notes(system: System) -> list[Finding]:
    split = dict.fromkeys(r.name for r in system.reactions if r.net and not r.backward)
    listed = printable(", ".join(split), 200)
    message = (
        f"net rates were split into a forward and a backward reaction: {listed}. The mean is the same for any split, "
        "but the noise is not. To choose the split yourself, write the two directions as separate reactions"
    )
    notes = [note("net_rate", message)]
    parts = printable(
        ", ".join(dict.fromkeys(r.name for r in system.reactions if r.fractional and not r.backward)), 200
    )
    message = (
        f"these reactions have a fractional stoichiometry: {parts}. It is rounded at random to whole molecules in each "
        "event, which keeps the mean but adds noise"
    )
    fractional = [note("fractional_copies", message)]
    return notes * bool(split) + fractional * bool(parts)


def _timeline_notes(system: System, amounts: NDArray | None, moment: Moment, duration: float) -> list[Finding]:
    """Return notes on the actions that may not happen when the user expects them to."""
    if not (actions := system.timeline.actions):
        return []
    programs = TimelinePrograms(system)
    scheduler = Scheduler(programs, programs.new_line(), moment, (), moment.time + duration)
    holding = scheduler.holding(WellMixedAccess(system, starting_amounts(system) if amounts is None else amounts))
    # Whether a condition on a region holds at the start is not known without the positions.
    holding = [one for one in holding if not (system.confined and one.when and "@" in "".join(names(one.when)))]
    idle = printable(", ".join(one.name for one in holding if not one.at_start and not moment.time), 200)
    late = [one for one in actions if one.time is not None and one.time > (moment.time + duration) * (1 + 1e-12)]
    past = [one for one in actions if one.time is not None and one.time < moment.time and not one.every]
    notes = []
    if idle:
        message = (
            f"these actions have a condition that holds from the start: {idle}. They happen only if it turns false "
            "and true again. To have them happen at time 0, give at_start = true"
        )
        notes.append(note("condition_at_start", message))
    for group, cause, when in ((late, "late_action", "after the end"), (past, "past_action", "before the start")):
        if group:
            listed = printable(", ".join(action.name for action in group), 200)
            notes.append(note(cause, f"these actions are timed {when} of this run, so they do not happen: {listed}"))
    if system.may_be_nonuniform and (
        spread := [one.name for one in actions if any(n in system.index for n, _ in one.sets)]
    ):
        listed = printable(", ".join(spread), 200)
        message = (
            f"in these actions, 'set' spreads any new molecules over the whole space: {listed}. To put them into a "
            "region or at a point, use 'add'"
        )
        notes.append(note("set_everywhere", message))
    held = (v for v in system.timeline.variables if v.rate is None and moment.variables.get(v.name, v.start) != v.start)
    if carried := printable(", ".join(variable.name for variable in held), 200):
        message = f"these keep the values that actions gave them in the earlier run, in place of the model's: {carried}"
        notes.append(note("carried_values", message))
    return notes


def _rounding_warnings(system: System) -> list[Finding]:
    rounded = [s for s in system.species if not s.poisson and abs(int(s.amount + 0.5) - s.amount) > 0.01 * s.amount]
    if not rounded:
        return []
    listed = printable(", ".join(f"{s.name} from {s.amount:.3g} to {int(s.amount + 0.5)}" for s in rounded), 200)
    message = (
        f"starting amounts were rounded to whole molecules: {listed}. Use a larger volume, or in a model file add "
        "poisson = true to those species, which keeps their mean"
    )
    return [Finding("rounding", message, species=downstream(system, (s.name for s in rounded)))]


def _well_mixed_note(species: list[str]) -> Finding:
    return note(
        "well_mixed_species",
        "these species are treated as well mixed, since they diffuse across the space far faster than they react: "
        f"{printable(', '.join(species), 200)}. Reactions use their mean concentrations, which is predicted to change "
        f"no rate by more than {WELL_MIXED_ERROR:.1%}. To use their positions instead, pass --engine stepped",
    )


def _mixing_note(system: System, engine: str) -> Finding:
    space = system.space
    causes = {
        "the absorbing walls, which it treats as reflecting": system.space.absorbs,
        "where in a compartment molecules start or react": system.confined,
        "that a compartment is in separate parts": any(
            space.parts_of(index) > 1 for index in range(len(space.compartments))
        ),
        "the open meshes that stand in the molecules' way": bool(space.obstacles),
        "the time to diffuse to a membrane": len(system.space.compartments) > 1 or system.coupled,
    }
    ignored = "; ".join(cause for cause, present in causes.items() if present)
    remedy = "leave out --engine to simulate particles"
    message = sentences(f"{engine} treats each compartment as well mixed, so it ignores {ignored}", remedy)
    return Finding("well_mixed_engine", message, remedy=remedy)
