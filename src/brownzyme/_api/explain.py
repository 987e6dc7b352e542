"""The public `explain`."""

from contextlib import suppress

from brownzyme._api.explanation import Explanation
from brownzyme._errors import ModelError
from brownzyme._findings import note
from brownzyme._model.model import Model
from brownzyme._runs import options
from brownzyme._runs.plan import Plan


def explain(
    model: Model,
    *,
    engine: str = "auto",
    boundary: str = "matched",
    time: float | str | None = None,
    step: float | str | None = None,
    samples: int | None = None,
    times: options.Times | None = None,
) -> Explanation:
    """Describe how `simulate` would run the model as particles with these options, and how far to trust it."""
    model, assumed = options.with_settings(model, time, step, samples, times), []
    if not model.species:
        raise ModelError("the model has no molecules to explain; its equations are solved as they stand")
    if model._system.settings.time is None:
        model = options.with_settings(model, time=1.0)
        assumed.append(note("no_run_time", "the model has no run time, so 1 s is assumed; pass --time", "pass --time"))
    engine = options.one_of("engine", engine, options.PARTICLE_ENGINES)
    plan = followed = Plan(model._system, engine, boundary := options.one_of("boundary", boundary, options.BOUNDARIES))
    if plan.well_mixed:
        with suppress(ModelError):
            followed = Plan(model._system, "stepped", boundary)
    mechanisms = plan.fits.mechanism, followed.fits.mechanism
    return Explanation(*mechanisms, assumed + plan.findings, chosen=engine == "auto")
