"""The public `check`."""

import os
import warnings
from functools import partial
from typing import Any

import numpy as np

from brownzyme._api.result import Result, open_result
from brownzyme._api.simulate import run_study
from brownzyme._errors import AccuracyWarning, ModelError
from brownzyme._model.model import Model
from brownzyme._results.comparison import FEWEST_REPLICATES, compare
from brownzyme._results.files import PathLike
from brownzyme._results.verdict import Verdict
from brownzyme._runs import options

_REFINEMENT = 8
_REPLICATES = 16
"""Enough to show 4% in a count of a few thousand."""


def check(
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
    sweep: options.Sweep | None = None,
    start: Result | PathLike | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Verdict:
    """Run a model, run it again with every step 8 times shorter, and report what changed beyond the noise and 1%.

    The keywords are those of `simulate`. `replicates` is at least 4, and by default 16, or as many as `start` has if
    that is several. One seed gives one verdict. The run's warnings are listed in it, and not raised.

    An error that does not depend on the step is the same in both runs, so it is not detected.
    """
    if isinstance(engine, str) and engine.lower() in set(options.ENGINES) - set(options.PARTICLE_ENGINES):
        raise ModelError(f"engine: {engine.lower()} has no step to check; use {', '.join(options.PARTICLE_ENGINES)}")
    earlier = open_result(start) if isinstance(start, str | os.PathLike) else start
    if isinstance(model, Model) and not model.species:
        raise ModelError("the model has no molecules, so it has no step to check")
    states = earlier._header.request.replicates if earlier else 1
    if 1 < states < FEWEST_REPLICATES:
        raise ModelError(f"start: a check needs a saved result with one replicate, or at least {FEWEST_REPLICATES}")
    if replicates is None:
        replicates = states if states > 1 else _REPLICATES
    run = partial(
        run_study,
        model,
        engine=options.one_of("engine", engine, options.PARTICLE_ENGINES),
        boundary=boundary,
        replicates=options.whole("replicates", replicates, FEWEST_REPLICATES, options.MOST_RUNS),
        workers=workers,
        time=time,
        step=step,
        samples=samples,
        times=None if times is None else list(times),
        sweep=options.read_sweep(sweep),
        start=earlier,
        scheduler=scheduler,
        progress=progress,
    )
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        first = run(seed=seed)
        second = run(seed=_another_seed(first.seed), refinement=_REFINEMENT)
    spatial = model._system.may_be_nonuniform or earlier is not None
    kept = first._header.keeps_last and second._header.keeps_last
    unseen = "the spread in space, since so many last positions are not kept" if spatial and not kept else ""
    return Verdict(first, second, compare(first, second, spatial and kept, paired=states > 1), unseen)


def _another_seed(seed: int) -> int:
    return int(np.random.SeedSequence(seed).spawn(1)[0].generate_state(1, np.uint64)[0]) >> 1
