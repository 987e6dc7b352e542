"""The public `simulate`."""

import os
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brownzyme._api.outputs import Outputs, own_seed, recorder_of
from brownzyme._api.result import Result, open_result
from brownzyme._errors import ModelError, describe_failure, quote
from brownzyme._findings import Finding, warn
from brownzyme._model.model import Model
from brownzyme._results import netcdf
from brownzyme._results.files import PathLike
from brownzyme._results.guard import Guard
from brownzyme._results.journal import Journal
from brownzyme._results.record import Batch, Record, Request
from brownzyme._runs import options
from brownzyme._runs.cluster import connect, run_on_cluster
from brownzyme._runs.local import run_locally
from brownzyme._runs.particles import Task, earlier_release_note
from brownzyme._runs.progress import progress_bar
from brownzyme._runs.resources import cores
from brownzyme._runs.resuming import check_same
from brownzyme._runs.states import Start
from brownzyme._runs.study import Study

_UNFOLLOWED = Finding(
    "sweep_not_followed",
    "the finished replicates came from an earlier release, in which sizes, pools and dropped terms did not follow the "
    "swept values; run the study afresh",
    remedy="run the study afresh",
)


def simulate(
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
    positions: bool = False,
    events: bool = False,
    out: PathLike | None = None,
    resume: bool = False,
    start: Result | PathLike | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Result:
    """Run replicates of a model. One seed gives one result, on any number of workers.

    - `engine` is "auto", "stepped", "hybrid", "ssa", "ode" or "pde". `boundary` is "matched" or "published".
    - `time`, `step`, `samples` and `times` replace those under [run]. A bare number is in seconds.
    - `spacing` is the largest side of a cell of the grid of "pde", in micrometres or with units.
    - `sweep` maps parameters or species to lists of values, and runs their whole grid.
    - `positions` records every molecule at every sample, and `events` the place and time of every reaction.
      For "pde", `positions` records the concentrations at every sample, however many they are.
    - `out` is a result file. Finished work is kept beside it while the study runs, and `resume` goes on from that.
    - `start` is an earlier result, or its path, whose end is this run's start.
    - `scheduler` is a `dask.distributed.Client` or an address. Without one, `workers` threads use every core.

    Bad input raises `ModelError`. Whatever is noticeably approximate is raised as an `AccuracyWarning`.
    A model from a Smoldyn file also writes the files that its commands name.
    """
    outputs = Outputs(Guard(model._inputs if isinstance(model, Model) else ()))
    result = run_study(**locals())
    try:
        outputs.write(result)
    except (OSError, ModelError) as error:
        cause = describe_failure(error) if isinstance(error, OSError) else error
        finding = Finding("output_files", f"the model's output files are not whole: {cause}")
        result._header.findings.append(finding)
        warn(finding, stacklevel=2)
    return result


def run_study(
    model: Model,
    *,
    refinement: int = 1,
    outputs: Outputs | None = None,
    engine: str,
    boundary: str,
    replicates: int | None,
    seed: int | None,
    workers: int | None,
    sweep: options.Sweep | None,
    start: Result | PathLike | None,
    scheduler: Any,
    progress: bool,
    spacing: float | str | None = None,
    positions: bool = False,
    events: bool = False,
    out: PathLike | None = None,
    resume: bool = False,
    **settings: Any,
) -> Result:
    """Run like `simulate`, with every step `refinement` times shorter, which is a power of two."""
    model = options.with_settings(model, **settings)
    earlier = open_result(start) if isinstance(start, str | os.PathLike) else start
    if replicates is None:
        replicates = earlier._header.request.replicates if earlier else 1
    replicates = options.whole("replicates", replicates, 1, options.MOST_RUNS)
    threads = cores() if workers is None else options.whole("workers", workers, 1, 4096)
    state = Start.after(earlier, replicates) if earlier else None
    request = Request(
        model.to_toml(),
        engine := options.one_of("engine", engine, options.ENGINES),
        options.one_of("boundary", boundary, options.BOUNDARIES),
        options.choose_seed(own_seed(model) if seed is None else seed),
        replicates,
        options.read_sweep(sweep),
        bool(positions),
        bool(events),
        state.digest if state else "",
        refinement,
        may_stir=True,
        spacing=options.read_spacing(spacing, engine),
    )
    if out is not None:
        guard = outputs.guard if outputs else Guard(model._inputs)
        (guard.claim if resume else guard.announce)(out, is_result=True)
    elif resume:
        raise ModelError("resume needs the result file of the stopped run; pass --out as well")
    stopped = Journal.beside(out).header() if out is not None and resume else None
    if out is not None and resume:
        finished = open_result(out) if stopped is None and Path(out).exists() else None
        if header := stopped or (finished._header if finished else None):
            request = replace(request, seed=header.request.seed) if seed is None else request
            check_same(model, request, header.request, out)
            request = header.request
        if finished:
            Journal.beside(out).remove()
            if outputs and recorder_of(model):
                outputs.prepare(Study.prepare(model, request, state, finished._header.species), again=True)
            return Result(finished._record, model._inputs)
    study = Study.prepare(model, request, state, stopped.species if stopped else None)
    study = outputs.prepare(study) if outputs else study
    if stopped and study.header.variants:
        already_found = any(finding.cause == _UNFOLLOWED.cause for finding in stopped.findings)
        if already_found or not stopped.variants:
            study.header.findings.append(_UNFOLLOWED)
    foreseen = tuple(study.header.findings)
    for finding in foreseen:
        warn(finding, stacklevel=3)
    result = Result(_run(study, out, resume, threads, scheduler, progress), model._inputs)
    for finding in result.findings[len(foreseen) :]:
        warn(finding, stacklevel=3)
    return result


def _run(study: Study, out: PathLike | None, resume: bool, threads: int, scheduler: Any, progress: bool) -> Record:
    header, journal = study.header, None
    record = Record.empty(header)
    waiting = np.ones(header.request.runs, bool)
    streams = header.request.positions or header.request.events or bool(study.frames)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        if out is not None:
            journal = Journal.beside(out)
            stack.enter_context(journal.locked())
            if not journal.has_work():
                journal.begin(header)
            elif resume:
                waiting = ~journal.replay(record)
                journal.describe(header)
                if progress:
                    print(
                        f"resuming: {(~waiting).sum():,} of {waiting.size:,} replicates had finished", file=sys.stderr
                    )
                if journal.unmeasured and study.plans[0].particles:
                    subject = f"the finished replicates, {journal.unmeasured:,} in all,"
                    header.findings.append(earlier_release_note(subject))
            else:
                raise ModelError(
                    f"{quote(journal.folder)} holds the work of a stopped run; pass --resume to go on, or delete it"
                )
        elif streams:
            scratch = tempfile.TemporaryDirectory(prefix="brownzyme-")
            journal = Journal(Path(scratch.name), scratch)

        def deliver(batch: Batch) -> None:
            if journal:
                if streams:
                    journal.spill(batch)
                if out is not None:
                    journal.save_batch(batch)
                record.rows.update(journal.rows(batch.streamed))
            record.take(batch)

        with progress_bar(progress) as show:
            if client:
                run_on_cluster(study, client, waiting, deliver, show)
            else:
                saved = set(journal.checkpointed) if journal else set()
                blank = Task(header, 0, 0, show, study.start, journal, out is not None, saved, study.frames)
                run_locally(study, blank, waiting, threads, deliver, show)
        study.conclude(record)
        if out is None or journal is None:
            return record
        netcdf.write(
            record, out, journal.folder if Path(out).resolve().parent == journal.folder.resolve().parent else None
        )
        if streams:
            record = netcdf.read(out)
        journal.remove()
    return record
