"""The public `Simulation`: one replicate, driven by hand."""

import copy
import math
from collections.abc import Set
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brownzyme._diagnostics.measured import measure, measured_findings
from brownzyme._diagnostics.predicted import predicted_findings
from brownzyme._engines.particles.engine import ParticleEngine
from brownzyme._engines.particles.loop import SETTLE
from brownzyme._engines.particles.state.clock import DONE, PAUSED, RUNAWAY
from brownzyme._engines.particles.state.snapshot import Snapshot
from brownzyme._errors import ModelError, quote, suggest
from brownzyme._findings import Finding, identity, warn
from brownzyme._model import limits
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.geometry.points import compartments_of, describe_extent, scatter
from brownzyme._model.geometry.shapes import in_space
from brownzyme._model.geometry.space import Place, Space
from brownzyme._model.model import Model
from brownzyme._model.plain import plain
from brownzyme._model.sections.places import check_has_volume, off_surfaces, onto_surface, snapped
from brownzyme._model.timeline import Timeline
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.pattern import Pattern
from brownzyme._planning.forecast.solve import make_forecast
from brownzyme._planning.mechanism import Mechanism, build_mechanism
from brownzyme._planning.tables.cache import TableCache
from brownzyme._results.record import as_decimals
from brownzyme._runs import options
from brownzyme._runs.plan import check_molecules
from brownzyme._runs.resources import cores
from brownzyme._runs.states import as_put, check_no_start, same_geometry, sorted_snapshot
from brownzyme._runs.step_controller import StepController
from brownzyme._runs.timeline_runner import TimelineRunner
from brownzyme._tables.columns import EVENTS, TURNOVER
from brownzyme._timeline.scheduler import Moment, check_timetable

_FRESH_EVIDENCE = 1.25  # the measured errors are looked at whenever the events have grown by this factor
_GROWN = 1.5  # an error is reported again once it is this many times its last reported size


def _same_channels(first: Mechanism, second: Mechanism) -> bool:
    """Return whether both fill their tallies alike."""
    ours, theirs = (
        [(c.reaction, c.partners, c.is_nonuniform) for c in mechanism.channels] for mechanism in (first, second)
    )
    return ours == theirs


def _given_points(space: Space, place: Place, given: ArrayLike) -> NDArray:
    points = np.atleast_2d(np.asarray(given, float)) if np.size(given) else np.empty((0, space.dimension))
    if points.shape[1:] != (space.dimension,) or place.inside is not None:
        raise ModelError(f"give points as an (n, {space.dimension}) array, or a number of molecules and a region")
    return off_surfaces(space, in_space(points)) if place.on is None else snapped(space.surface(place.on), points)


class Simulation:
    """One replicate on a particle engine. Between calls to `advance`, it can be read and changed."""

    def __init__(
        self,
        model: Model,
        *,
        seed: int | None = None,
        engine: str = "auto",
        boundary: str = "matched",
        step: float | str | None = None,
        workers: int | None = None,
    ) -> None:
        self._threads = cores() if workers is None else options.whole("workers", workers, 1, 4096)
        self._model = options.with_settings(model, step=step)
        self._engine_name = options.one_of("engine", engine, options.PARTICLE_ENGINES)
        self._matched = options.one_of("boundary", boundary, options.BOUNDARIES) == "matched"
        self._seed, self._time = options.choose_seed(seed), 0.0
        self._told: dict[tuple[object, ...], Finding] = {}
        system, keys = self._model._system, options.replicate_keys(self._seed, 0, 1)
        check_molecules(system, sum(species.amount for species in system.species), particles=True)
        self._random = np.random.default_rng(keys[0])
        self._forecast: Forecast | None = None
        self._foreseen_at = self._disturbed_at = self._duration = self._audited_events = 0.0
        self._nonuniform, self._moment, self._key = system.may_be_nonuniform, Moment(), keys[0]
        if not system.species:
            raise ModelError("the model has no molecules; run it with simulate")
        # The start needs no reactions. They are prepared by the first advance, which knows how far to look.
        inert = replace(system, reactions=(), timeline=Timeline(), settings=replace(system.settings, step=None))
        fits = TableCache(build_mechanism(inert, make_forecast(inert, 1e-30), 1e-30, "stepped", self._matched))
        self._controller = StepController(fits, fits.mechanism.forecast.peaks, self._threads)
        self._engine.assign(keys[:, :2].copy(), np.zeros((1, 0, 0)), 0)
        while self._engine.run() == PAUSED:
            pass
        self._state: Snapshot | None = None
        if system.timeline.actions:
            self._act_at_the_start()

    def _act_at_the_start(self) -> None:
        """Carry out the actions at time 0, since a sample at that time is taken after them."""
        system = self._model._system
        timeline = replace(system.timeline, time_factors={})
        acting = replace(system, reactions=(), timeline=timeline, settings=replace(system.settings, step=None))
        fits = TableCache(build_mechanism(acting, make_forecast(acting, 1e-30), 1e-30, "stepped", self._matched))
        self._restart(StepController(fits, self._amounts(), self._threads))
        self._follow_timeline(0.0)

    @property
    def _engine(self) -> ParticleEngine:
        return self._controller.engine

    @property
    def model(self) -> Model:
        """Return the model, with its present parameters."""
        return self._model

    @property
    def seed(self) -> int:
        """Return the seed of the random numbers."""
        return self._seed

    @property
    def time(self) -> float:
        """Return the present time, in seconds."""
        return self._time

    @property
    def counts(self) -> dict[str, int]:
        """Return the present number of molecules of each species."""
        totals = self._amounts().reshape(-1, len(self._model.species)).sum(axis=0)
        return dict(zip(self._model.species, totals.tolist(), strict=True))

    @property
    def variables(self) -> dict[str, float]:
        """Return the variables and the parameters that actions set, in the model's own units."""
        return {v.name: self._moment.variables.get(v.name, v.start) for v in self._model._system.timeline.variables}

    @property
    def findings(self) -> list[Finding]:
        """Return the warnings so far, with the latest one for each reaction and cause."""
        return list(self._told.values())

    def positions(self, species: str) -> NDArray[np.float64]:
        """Return an (n, 3) array, in micrometres. In a sheet it is (n, 2)."""
        return self._snapshot().positions[self._is(species), : self._model._system.space.dimension]

    def ids(self, species: str) -> NDArray[np.int64]:
        """Return each molecule's lasting identity, in the order of `positions`."""
        return self._snapshot().ids[self._is(species)]

    def add(self, species: str, molecules: int | ArrayLike, *, region: str | None = None) -> NDArray[np.int64]:
        """Add molecules at the given points, or a number of them spread over a region or the whole space.

        Returns their identities.
        """
        system = self._model._system
        state = self._snapshot()
        index = self._index(species)
        region = plain(region)
        if region is not None and region not in system.space.regions:
            raise ModelError(f"unknown region {quote(region)}{suggest(region, system.space.regions)}")
        place = Place(inside=region, on=system.species[index].place.on)
        if np.ndim(molecules) == 0:
            count = options.whole("molecules", molecules, 0, limits.MOLECULES)
            check_molecules(system, state.ids.size + count, particles=True)
            check_has_volume(system.space, region if place.on is None else None)
            place = place if place.on is None else onto_surface(place, system.space, place.on)
            points = scatter(system.space, count, self._random, place)
        else:
            points = _given_points(system.space, place, molecules)
            check_molecules(system, state.ids.size + len(points), particles=True)
        compartments = compartments_of(system.space, place, points)
        if np.any(compartments < 0):
            point = points[np.argmin(compartments), : system.space.dimension].tolist()
            raise ModelError(f"the point {point} lies outside the space, which {describe_extent(system.space)}")
        ids = state.next_id + np.arange(len(points))
        populations = compartments * len(system.species) + index
        placed = region is not None or np.ndim(molecules) > 0
        added = as_put(system, sorted_snapshot(system, populations, ids, points, state.key), self._controller.elapsed)
        self._replace(np.arange(state.ids.size), added, placed)
        if placed and not system.species[index].diffusion:
            # They may form a cluster, or lie at one point.
            self._forecast = None
        return ids

    def remove(self, species: str, ids: ArrayLike | None = None, *, count: int | None = None) -> None:
        """Remove the molecules with these identities, or `count` of them at random, or else all of the species.

        In place of identities, `ids` may be a mask of booleans, in the order of `positions`.
        """
        state, own = self._snapshot(), self.ids(species)
        if ids is not None and count is not None:
            raise ModelError("give identities or a count, not both")
        if count is not None:
            ids = self._random.choice(own, options.whole("count", count, 0, own.size), replace=False)
        if isinstance(ids, np.ma.MaskedArray):
            ids = ids.filled(False) if ids.dtype == bool else ids.compressed()
        chosen = own if ids is None else np.ravel(list(ids) if isinstance(ids, Set) else np.asarray(ids))
        if chosen.dtype == bool or (
            chosen.dtype == object and chosen.size and {*map(type, chosen)} <= {bool, np.bool_}
        ):
            if np.shape(chosen if ids is None else ids) != own.shape:
                raise ModelError(f"a mask needs one entry for each of the {own.size:,} molecules of {plain(species)}")
            chosen = own[chosen.astype(bool)]
        if not np.isin(chosen, own).all():
            raise ModelError(f"no molecule of {species} has the identity {chosen[~np.isin(chosen, own)][0]}")
        self._replace(np.flatnonzero(~np.isin(state.ids, chosen)), None, ids is not None and count is None)

    def set_parameters(self, /, **values: float | str) -> None:
        """Change parameters from now on. The molecules stay where they are. A variable takes the value now."""
        check_no_start(self._model, values, "use add or remove")
        model = self._model._changed(values, self._model.species)
        if not same_geometry(model._system, self._model._system):
            raise ModelError("the space and its membranes cannot move during a simulation")
        if model.species != self._model.species:
            pools = ", ".join(name for name in self._model.species if name not in model.species)
            raise ModelError(f"with these values the laws no longer imply the pool {pools}; start a new simulation")
        model._check_continues(self._model)
        if model._system.timeline:
            self._moment = self._moment.changed(self._model._system, model._system, [*map(normalise, values)])
        self._model, self._forecast, self._disturbed_at = model, None, self._time

    def advance(self, duration: float | str) -> None:
        """Go on for a time, in seconds or with units. The step is shortened to divide it."""
        seconds = options.seconds("duration", duration)
        if not seconds:
            return
        end = float(as_decimals(np.array([self._time + seconds]))[0])
        check_timetable(self._model._system, self._moment, end)
        self._prepare(seconds)
        if self._model._system.timeline:
            self._follow_timeline(end)
        else:
            self._take_steps(end)
        controller, tallies = self._controller, self._engine.tallies[0]
        if (events := tallies[:-1, EVENTS].sum()) > _FRESH_EVIDENCE * self._audited_events:
            self._audited_events = events
            controller.notes += measured_findings(measure(controller.fits.mechanism, tallies, 1))
        self._tell(controller.take_notes(), stacklevel=3)

    def _check_population(self, status: int) -> None:
        if status == RUNAWAY:
            limit = self._model._system.settings.max_molecules
            raise ModelError(f"stopped at the limit of {limit:,} molecules; raise max_molecules under [run]")

    def _follow_timeline(self, end: float) -> None:
        runner = TimelineRunner(self._controller, self._moment, self._key, end)
        self._state = None
        try:
            for status in runner.go_to(end):
                self._check_population(status)
        except BaseException:
            self._engine.run(SETTLE)
            self._duration = 0.0
            raise
        finally:
            self._moment = runner.scheduler.moment
            self._time = self._moment.time

    def _take_steps(self, end: float) -> None:
        controller, clock = self._controller, self._engine.clock
        began, origin = self._time, controller.elapsed
        self._state = None
        self._engine.progress.until = clock.step + controller.steps_per_sample
        try:
            while (status := controller.run()) != DONE:
                self._check_population(status)
        except BaseException:
            # What was reached is kept, and can be read, changed and advanced.
            self._time, self._duration = began + controller.elapsed - origin, 0.0
            raise
        self._time = end
        self._moment = replace(self._moment, time=end)

    def _prepare(self, seconds: float) -> None:
        system, amounts, forecast = self._model._system, self._amounts(), self._forecast
        if (
            forecast is None
            or self._time + seconds > (self._foreseen_at + forecast.duration) * (1 + 1e-12)
            or np.any(amounts > 2 * forecast.peaks + 10)
        ):
            span = max(4 * seconds, self._time, (system.settings.time or 0.0) - self._time)
            pattern = Pattern.spread_evenly(system)
            if self._nonuniform or system.may_be_nonuniform:
                pattern = Pattern.of_molecules(system, self._snapshot().populations, self._snapshot().positions)
            forecast = self._forecast = make_forecast(
                system, span, amounts, pattern, replace(self._moment, time=self._time)
            )
            self._foreseen_at, self._duration = self._time, 0.0
        if seconds != self._duration:
            mechanism = build_mechanism(system, forecast, seconds, self._engine_name, self._matched)
            self._tell([one for one in predicted_findings(mechanism) if one.cause != "few_events"], 4)
            self._restart(StepController(TableCache(mechanism), amounts, self._threads))
            self._duration = seconds
        elif self._disturbed_at == self._time and self._controller.fits.mechanism.design.schedule.fewest_steps:
            self._restart(self._controller)

    def _restart(self, controller: StepController) -> None:
        """Count steps from the present, starting with one that suits the time since the last change."""
        state = self._snapshot()
        old = self._controller
        age = self._time - self._disturbed_at
        mechanism, halvings = controller.fits.mechanism, controller.fits.first.halvings
        while halvings > 0 and 2 * mechanism.step * 0.5**halvings * mechanism.design.schedule.fewest_steps <= age:
            halvings -= 1
        if controller is not old and _same_channels(mechanism, old.fits.mechanism):
            # What has been measured is kept, and so is a step that the measure had shortened.
            controller.engine.tallies[:] = old.engine.tallies
            controller.engine.tallies[:, :-1, TURNOVER] *= mechanism.step / old.fits.mechanism.step
            if age and old.tuning.halvings > 0 and mechanism.design.schedule.adaptive:
                halvings = max(
                    halvings, old.tuning.halvings + round(math.log2(mechanism.step / old.fits.mechanism.step))
                )
        elif controller is not old:
            self._audited_events = 0.0
        state = state.shifted(old.elapsed)
        controller.tune(controller.tuning._replace(halvings=halvings, squeeze=1.0))
        controller.engine.assign(state.key[None], np.zeros((1, 0, 0)), 0, controller.engine.tallies)
        controller.engine.load(state)
        controller.engine.control.age = age
        controller.engine.control.foreseen = self._time - self._foreseen_at
        self._controller, self._state = controller, state

    def _tell(self, findings: list[Finding], stacklevel: int) -> None:
        """Warn of each finding that is new for its reaction and cause, or has grown markedly."""
        for finding in findings:
            earlier = self._told.get(identity(finding))
            if earlier is None or finding.size > _GROWN * earlier.size:
                self._told[identity(finding)] = finding
                warn(finding, stacklevel)

    def _amounts(self) -> NDArray:
        return self._engine.stores["count"].copy()

    def _snapshot(self) -> Snapshot:
        if self._state is None:
            self._state = self._engine.snapshot()
        return self._state

    def _replace(self, kept: NDArray, added: Snapshot | None, nonuniform: bool) -> None:
        """Keep the molecules at these indices, and add others. `nonuniform` says whether that may leave a pattern."""
        old = self._snapshot()
        self._state = new = old.select(kept).joined(added) if added else old.select(kept)
        self._engine.load(new)
        self._disturbed_at = self._time
        if nonuniform and not self._nonuniform:
            self._nonuniform, self._forecast = True, None
        # Molecules of a population that was not foreseen may react faster than the step allows.
        if self._forecast and np.any(new.counts > 1.5 * self._forecast.peaks):
            self._forecast = None

    def _index(self, species: str) -> int:
        index, species = self._model._system.index, plain(species)
        if not isinstance(species, str) or species not in index:
            raise ModelError(f"unknown species {quote(species)}{suggest(str(species), index)}")
        return index[species]

    def _is(self, species: str) -> NDArray:
        return self._snapshot().populations % len(self._model.species) == self._index(species)

    def __copy__(self) -> "Simulation":
        """Return a deep copy, since one that shared its molecules would be of no use."""
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        return f"<Simulation at t = {self._time:g} s: {self.counts}>"
