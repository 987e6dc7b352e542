"""A study: a request, with a checked plan for each point of its sweep."""

from dataclasses import dataclass

import numpy as np

from brownzyme._errors import ModelError
from brownzyme._model import limits
from brownzyme._model.model import Model
from brownzyme._results.record import Header, Record, Request
from brownzyme._runs.consequences import count_warnings
from brownzyme._runs.measured import mean_step, measure, measured_warnings, usual_engine
from brownzyme._runs.mixed import GillespieRunner, OdeRunner
from brownzyme._runs.options import MOST_RUNS, PARTICLE_ENGINES
from brownzyme._runs.particles import ParticleRunner
from brownzyme._runs.plan import Plan
from brownzyme._runs.resources import check_memory
from brownzyme._runs.states import Start, same_geometry

Runner = ParticleRunner | GillespieRunner | OdeRunner
_KEPT_RUNS, _KEPT_MOLECULES = 1_000, 2_000_000
"""Up to these totals, the last positions are kept without being asked for."""


def make_plan(model: Model, request: Request, point: dict[str, float | str], start: Start | None) -> Plan:
    try:
        system = (model.with_parameters(**point) if point else model)._system
        if start and not same_geometry(system.space, model._system.space):
            raise ModelError("a sweep that goes on from a saved state cannot change the space")
        amounts, pattern = (start.amounts.mean(axis=0), start.pattern(system)) if start else (None, None)
        return Plan(system, request.engine, request.boundary, amounts, pattern, request.refinement)
    except ModelError as error:
        raise ModelError("\n".join(_at(point) + line for line in str(error).splitlines())) from None


def make_runner(plan: Plan, request: Request, threads: int) -> Runner:
    if plan.particles:
        return ParticleRunner(plan, threads, request.events)
    return GillespieRunner(plan) if plan.engine == "ssa" else OdeRunner(plan)


def _at(point: dict[str, float | str]) -> str:
    return f"with {', '.join(f'{name} = {value}' for name, value in point.items())}: " if point else ""


@dataclass(frozen=True)
class Study:
    model: Model
    header: Header
    plans: list[Plan]
    start: Start | None

    @classmethod
    def prepare(cls, model: Model, request: Request, start: Start | None) -> "Study":
        system = model._system
        if (request.positions or request.events) and request.engine not in PARTICLE_ENGINES:
            raise ModelError(f"{request.engine} has no positions or events; use a particle engine")
        limits.check(request.runs, MOST_RUNS, "replicates in all")
        species, regions = [*system.index, *system.outputs], list(system.space.regions)
        size = request.runs * system.settings.samples * len(species) * (1 + len(regions))
        check_memory(17 * size, "the counts", "use fewer replicates or samples")
        points = request.points
        plans = [make_plan(model, request, point, start) for point in points]
        if len({(plan.duration, plan.system.settings.samples) for plan in plans}) > 1:
            raise ModelError("sweep: the points must share their run time and samples; sweep other parameters")
        warnings: dict[str, list[int]] = {}
        for index, plan in enumerate(plans):
            for line in plan.warnings:
                warnings.setdefault(line, []).append(index)
        lines = [line if len(at) == len(plans) else _at(points[at[0]]) + line for line, at in warnings.items()]
        particles = plans[0].particles
        if start and particles and not start.molecules:
            lines.append("the saved result has no positions, so its molecules were scattered evenly")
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
            lines,
        )
        return cls(model, header, plans, start)

    def conclude(self, record: Record) -> None:
        """Put into the header what only the finished runs can tell: their steps, and the errors that they measured."""
        header, points, replicates = self.header, self.header.request.points, self.header.request.replicates
        for index, tallies in sorted(record.tallies.items()):
            mechanism = self.plans[index].fits.mechanism
            header.steps[index], header.engines[index] = mean_step(mechanism, tallies), usual_engine(mechanism, tallies)
            means = record.counts[index * replicates : (index + 1) * replicates].mean(axis=0)
            whole = not np.isnan(means).any()
            errors = measure(mechanism, tallies, replicates, means if whole else None)
            lines = measured_warnings(errors) + (count_warnings(mechanism, errors, means, replicates) if whole else [])
            header.warnings.extend(_at(points[index]) + line for line in lines)
