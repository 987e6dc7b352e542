"""A study: a request, with a checked plan for each point of its sweep."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from brownzyme._diagnostics.consequences import count_findings
from brownzyme._diagnostics.measured import mean_step, measure, measured_findings, usual_engine
from brownzyme._diagnostics.rebinding import logged_unbindings
from brownzyme._errors import ModelError
from brownzyme._findings import Finding, prefixed
from brownzyme._model import limits
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.model import Model
from brownzyme._model.sections.changes import Values
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._results.record import Batch, Header, Record, Request
from brownzyme._runs.options import MOST_RUNS, PARTICLE_ENGINES
from brownzyme._runs.particles import ParticleRunner, Task
from brownzyme._runs.plan import Plan
from brownzyme._runs.resources import check_memory
from brownzyme._runs.states import Start
from brownzyme._runs.well_mixed import GillespieRunner, OdeRunner
from brownzyme._timeline.scheduler import Moment

_KEPT_RUNS, _KEPT_MOLECULES = 1_000, 2_000_000
"""Up to these totals, the last positions are kept without being asked for."""
_EVEN_SAMPLES = 101


class Runner(Protocol):
    def run(self, task: Task) -> Batch: ...


@contextmanager
def _naming(point: Values) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError("\n".join(_at(point) + line for line in str(error).splitlines())) from None


def models_at(model: Model, points: Sequence[Values]) -> list[Model]:
    """Return the model at each point of a sweep. All have the same species, so a pool must hold at every point."""

    def at(point: Values, pools: set[str] | None) -> Model:
        with _naming(point):
            return model._changed(point, pools) if point else model

    models = [at(point, None) for point in points]
    while any(one.species != models[0].species for one in models):
        shared = set.intersection(*(set(one.species) for one in models))
        if all(len(one.species) == len(shared) for one in models):
            raise ModelError(
                "sweep: the points have different species, or another order of them; run them one by one, with --set"
            )
        models = [
            one if len(one.species) == len(shared) else at(point, shared)
            for one, point in zip(models, points, strict=True)
        ]
    return models


def make_plan(model: Model, request: Request, start: Start | None, columns: Collection[str]) -> Plan:
    """Return the plan of one point. `columns` are those of the result."""
    system = replace(model._system, outputs={n: law for n, law in model._system.outputs.items() if n in columns})
    amounts, pattern = (start.amounts.mean(axis=0), start.pattern(system)) if start else (None, None)
    moment = (start.moment(system, None) if system.timeline else Moment(start.time)) if start else None
    varies = start.varies if start else (False, False, False)
    plan = Plan(
        system, request.engine, request.boundary, amounts, pattern, request.refinement, moment, request.may_stir, varies
    )
    if plan.engine == "pde":
        from brownzyme._runs.pde import check_grid_fits

        check_grid_fits(plan, request)
    return plan


def _variant(model: Model, changed: Model, point: Values) -> dict[str, Any] | None:
    """Return what a result must keep of a point's model, since its own copy cannot read the imported file again."""
    ours, theirs = model._source, changed._source
    sections = {key: theirs.get(key) for key in sorted({*ours, *theirs}) if ours.get(key) != theirs.get(key)}
    plain = all(name in model.parameters and name not in ours.get("frozen", ()) for name in point)
    return sections if model._origin and not (plain and sections.keys() <= {"parameters", "notes", "frozen"}) else None


def make_runner(plan: Plan, request: Request, threads: int) -> Runner:
    if plan.particles:
        return ParticleRunner(plan, threads, request.events)
    if plan.engine == "pde":
        from brownzyme._runs.pde import PdeRunner

        return PdeRunner(plan)
    return GillespieRunner(plan) if plan.engine == "ssa" else OdeRunner(plan)


def _evenly(means: NDArray, forecast: Forecast, times: list[float]) -> NDArray:
    """Return counts by sample, place and species, at evenly spaced times in place of those listed."""
    even = np.linspace(0, forecast.duration, _EVEN_SAMPLES)
    return np.apply_along_axis(lambda course: np.interp(even, times, course), 0, means)


def _at(point: Values) -> str:
    return f"with {', '.join(f'{name} = {value}' for name, value in point.items())}: " if point else ""


@dataclass(frozen=True)
class Study:
    sources: list[dict[str, Any]]
    """The tables of each point's model."""
    header: Header
    plans: list[Plan]
    start: Start | None
    models: list[Model]
    frames: frozenset[int] = frozenset()
    """The samples whose molecules are kept, although positions were not asked for."""

    @classmethod
    def prepare(cls, model: Model, request: Request, start: Start | None, columns: list[str] | None = None) -> "Study":
        """Check and plan a study. `columns` are those of a stopped run, if it goes on from one."""
        if request.events and request.engine == "pde":
            raise ModelError("pde has no events; use a particle engine")
        if (request.positions or request.events) and request.engine not in (*PARTICLE_ENGINES, "pde"):
            raise ModelError(f"{request.engine} has no positions or events; use a particle engine")
        limits.check(request.runs, MOST_RUNS, "replicates in all")
        points = request.points
        models = models_at(model, points)
        system = models[0]._system
        shared = [name for name in system.outputs if all(name in one._system.outputs for one in models)]
        variables, regions = system.timeline.names, list(system.space.regions)
        species = columns or [*system.index, *shared, *variables]
        if any(one._system.timeline.names != variables for one in models):
            raise ModelError("sweep: the points have different variables; run them one by one, with --set")
        if any(list(one._system.space.regions) != regions for one in models):
            raise ModelError("sweep: the points have different regions; run them one by one, with --set")
        if variables:
            for name in request.sweep.keys() & {"variable", "variables"}:
                raise ModelError(f"sweep: '{name}' names a part of this result; rename the parameter")
        if (request.positions or request.events) and not system.species:
            raise ModelError("the model has no molecules, so it has no positions or events")
        if species[: len(system.species)] != list(system.index) or not {*species} <= {
            *system.index,
            *shared,
            *variables,
        }:
            raise ModelError("the stopped run has a species that is not right for these values; run it afresh")
        size = request.runs * system.settings.samples * len(species) * (1 + len(regions))
        check_memory(17 * size, "the counts", "use fewer replicates or samples")
        plans, start = [], start and replace(start, swept=[*map(normalise, request.sweep)])
        for point, one in zip(points, models, strict=True):
            with _naming(point):
                if start:
                    start.check_fits(one, point)
                plans.append(make_plan(one, request, start, species))
        if len({(plan.duration, plan.system.settings.samples, plan.system.settings.times) for plan in plans}) > 1:
            raise ModelError("sweep: the points must share their run time and samples; sweep other parameters")
        found_at: dict[str, list[tuple[int, Finding]]] = {}
        for index, plan in enumerate(plans):
            for finding in plan.findings:
                found_at.setdefault(finding.message, []).append((index, finding))
        # What reads the same at several points is shown once, and without a point if all have it.
        findings = [
            finding if len(others) + 1 == len(plans) else prefixed(_at(points[index]), finding)
            for (index, finding), *others in found_at.values()
        ]
        if left_out := sorted({name for one in models for name in one._system.outputs} - {*shared}):
            message = f"left out, since some points of the sweep cannot report them: {', '.join(left_out)}"
            findings.append(Finding("outputs_left_out", message))
        particles = plans[0].particles
        variants = [_variant(model, *both) for both in zip(models, points, strict=True)]
        if start and plans[0].is_spatial and not (start.molecules or (start.fields and not particles)):
            message = "the saved result has no positions, so its molecules were scattered evenly"
            findings.append(Finding("no_saved_positions", message))
        molecules = sum(plan.fits.mechanism.forecast.amounts[-1].sum() for plan in plans if particles)
        header = Header(
            request,
            start.time if start else 0.0,
            plans[0].duration,
            plans[0].system.settings.samples,
            species,
            regions,
            [[reaction.name for reaction in plan.system.reactions] if request.events else [] for plan in plans],
            [plan.engine for plan in plans],
            [plan.step for plan in plans],
            particles and request.runs <= _KEPT_RUNS and bool(molecules * request.replicates <= _KEPT_MOLECULES),
            findings=findings,
            values=[name for name in species if name in system.values or name in variables],
            variants=variants if any(variant is not None for variant in variants) else [],
            variables=variables,
            listed_times=list(system.settings.times),
            stirred=[name for name in system.index if any(name in plan.well_mixed for plan in plans)],
        )
        return cls([one._source for one in models], header, plans, start, models)

    def _grid_findings(self, record: Record) -> list[Finding]:
        """Take the errors of `pde` out of the runs' notes. Return each point's largest if it is a warning, and else the
        largest of all."""
        request, worst = self.header.request, dict[int, Finding]()
        for run, notes in sorted(record.notes.items()):
            for found in (one for one in notes if one.cause == "grid"):
                point = run // request.replicates
                worst[point] = max(worst.get(point, found), found, key=lambda one: one.size)
            if kept := [one for one in record.notes.pop(run) if one.cause != "grid"]:
                record.notes[run] = kept
        shown = [point for point in worst if not worst[point].is_note] or sorted(worst, key=lambda k: -worst[k].size)[
            :1
        ]
        return [prefixed(_at(request.points[point]), worst[point]) for point in shown]

    def conclude(self, record: Record) -> None:
        """Put into the header what only the finished runs can tell: their steps, and the errors that they measured."""
        header, points, replicates = self.header, self.header.request.points, self.header.request.replicates
        header.findings.extend(self._grid_findings(record))
        for index, tallies in sorted(record.tallies.items()):
            mechanism = self.plans[index].fits.mechanism
            header.steps[index] = mean_step(mechanism, tallies)
            header.engines[index] = usual_engine(mechanism, tallies)
            means = record.counts[index * replicates : (index + 1) * replicates][
                ..., : len(mechanism.system.species)
            ].mean(axis=0)
            whole = not np.isnan(means).any()
            means = _evenly(means, mechanism.forecast, header.listed_times) if header.listed_times else means
            errors = measure(mechanism, tallies, replicates, means if whole else None)
            found = measured_findings(errors) + (count_findings(mechanism, errors, means, replicates) if whole else [])
            found += logged_unbindings(mechanism, header.steps[index]) if header.request.events else ()
            header.findings.extend(prefixed(_at(points[index]), finding) for finding in found)
