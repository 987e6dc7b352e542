"""Shares a study's replicates among local threads. The kernels release the interpreter's lock."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from threading import Event, Lock

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.particles.engine import compile_kernels
from brownzyme._results.record import Batch
from brownzyme._runs.particles import Task
from brownzyme._runs.progress import Show
from brownzyme._runs.resources import memory
from brownzyme._runs.study import Study, make_runner

_SHORTEST_BATCH, _LONGEST_BATCH = 0.25, 60.0
"""Seconds. Between these, a batch takes a fiftieth of the time so far: a stop loses little, and files stay few."""


class _Cancelled(Exception):
    pass


def spans(waiting: NDArray, replicates: int) -> deque[range]:
    """Return the waiting runs, in stretches that stay within one point of the sweep."""
    runs = np.flatnonzero(waiting)
    breaks = np.flatnonzero((np.diff(runs) > 1) | (runs[1:] % replicates == 0)) + 1
    return deque(range(int(part[0]), int(part[-1]) + 1) for part in np.split(runs, breaks) if part.size)


def run_locally(
    study: Study, blank: Task, waiting: NDArray, workers: int, deliver: Callable[[Batch], None], show: Show
) -> None:
    """Run the waiting replicates on threads. `blank` is a task that lacks only its runs and its report."""
    request, left = study.header.request, int(waiting.sum())
    largest = max((p.fits.mechanism.costs[p.engine].bytes for p in study.plans if p.particles), default=0.0)
    if request.engine == "pde" and not (study.start and len(study.start.amounts) > 1):
        workers = min(workers, len(request.points))  # The replicates of a point are one solution.
    threads = max(min(workers, left, int(min(0.5 * memory() / (largest + 1), workers))), 1)
    queue = spans(waiting, request.replicates)
    lock = Lock()
    cancelled = Event()
    finished, partly = [0] * threads, [0.0] * threads

    def claim(most: int) -> range:
        nonlocal left
        with lock:
            whole = queue.popleft() if queue else range(0)
            # Batches shrink towards the end, so that the threads finish together.
            taken = whole[: max(min(most, left // (2 * threads - 1)), 1)]
            left -= len(taken)
            if len(taken) < len(whole):
                queue.appendleft(whole[len(taken) :])
            return taken

    def report(thread: int, done: float) -> None:
        partly[thread] = done
        if cancelled.is_set():
            raise _Cancelled

    def work(thread: int) -> None:
        point, runner, size = -1, None, 1
        while not cancelled.is_set() and (runs := claim(size)):
            if runner is None or point != runs.start // request.replicates:
                point = runs.start // request.replicates
                runner = make_runner(study.plans[point], request, workers // threads)
            began = time.perf_counter()
            deliver(runner.run(replace(blank, first=runs.start, count=len(runs), report=partial(report, thread))))
            finished[thread], partly[thread] = finished[thread] + len(runs), 0.0
            now = time.perf_counter()
            fitting = len(runs) * np.clip((now - outset) / 50, _SHORTEST_BATCH, _LONGEST_BATCH) / max(now - began, 1e-6)
            size = max(min(8 * len(runs), int(fitting)), 1)

    if study.plans[0].particles:
        compile_kernels(study.plans[0].fits.fitted(study.plans[0].fits.first).tables)
    before, outset = waiting.size - left, time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        try:
            pending = {pool.submit(work, thread) for thread in range(threads)}
            while pending:
                ended, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
                show((before + sum(finished) + sum(partly)) / waiting.size)
        finally:
            cancelled.set()
