"""The public `compare`."""

import os
import warnings
from pathlib import Path
from typing import Any

from brownzyme._api.comparison import Comparison
from brownzyme._api.result import Result, open_result
from brownzyme._api.simulate import run_study
from brownzyme._errors import AccuracyWarning, ModelError, Stopped
from brownzyme._model.model import Model
from brownzyme._results.comparison import FEWEST_REPLICATES
from brownzyme._results.files import PathLike
from brownzyme._runs import options

_REPLICATES = 16


def compare(
    model: Model,
    *,
    engine: str = "auto",
    boundary: str = "matched",
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    time: float | str | None = None,
    step: float | str | None = None,
    samples: int | None = None,
    times: options.Times | None = None,
    spacing: float | str | None = None,
    sweep: options.Sweep | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    start: Result | PathLike | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Comparison:
    """Run a model on "ode", "pde", "ssa" and the particles, and report how much space and small numbers matter.

    The keywords are those of `simulate`. `engine` chooses among the particle engines. `replicates` are those of "ssa"
    and of the particles: at least 4, and by default 16. With `out="run.nc"`, the results are kept as `run-ode.nc` and
    so on. The runs' warnings are listed in the comparison, and not raised.
    """
    model = options.with_settings(model, time, step, samples, times)
    if not model.species:
        raise ModelError("the model has no molecules, so all the engines are the same; run it with simulate")
    earlier = open_result(start) if isinstance(start, str | os.PathLike) else start
    states = earlier._header.request.replicates if earlier else 1
    if replicates is None:
        replicates = states if states > 1 else _REPLICATES
    random = {"replicates": options.whole("replicates", replicates, FEWEST_REPLICATES, options.MOST_RUNS)}
    runs: dict[str, dict[str, Any]] = {
        "ode": {"engine": "ode", "replicates": states},
        "pde": {"engine": "pde", "replicates": states, "spacing": options.read_spacing(spacing, "pde")},
        "ssa": {"engine": "ssa"} | random,
        "particles": {"engine": options.one_of("engine", engine, options.PARTICLE_ENGINES)} | random,
    }
    shared: dict[str, Any] = {
        "boundary": boundary,
        "seed": seed,
        "workers": workers,
        "sweep": options.read_sweep(sweep),
    }
    shared |= {"resume": resume, "start": earlier, "scheduler": scheduler, "progress": progress}
    results, refusals = {}, {}
    for name, own in runs.items():
        path = None if out is None else Path(out).with_stem(f"{Path(out).stem}-{name}")
        try:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                results[name] = run_study(model, out=path, **own, **shared)
        except ModelError as error:
            # Whatever is wrong with the model or the options shows in the first run.
            if not results or isinstance(error, Stopped):
                raise
            refusals[name] = str(error)
    return Comparison(results, refusals)
