"""Runs a study's replicates on Dask, in batches. A replicate's numbers depend only on the seed and its index."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pkgutil import resolve_name
from threading import Lock
from typing import Any
from uuid import uuid4

from numpy.typing import NDArray

from brownzyme._errors import ModelError, Stopped, printable, quote
from brownzyme._model.model import Model
from brownzyme._results.record import Batch, Header
from brownzyme._runs.local import spans
from brownzyme._runs.particles import Task
from brownzyme._runs.plan import Plan
from brownzyme._runs.progress import Show
from brownzyme._runs.states import Start
from brownzyme._runs.study import Study, make_plan, make_runner
from brownzyme._version import __version__

_BATCH_SECONDS = 10.0
_BATCH_NUMBERS = 5_000_000
_FEWEST_BATCHES = 64
_IN_FLIGHT = 2_000
_POLL, _QUIET, _FETCH = 0.02, 3.0, 10.0
"""Seconds: between looks at the batches, without news before workers are counted, and for a first try at fetching."""
_VERSION = "brownzyme:__version__"
_planning = Lock()


@dataclass
class _Job:
    """What a worker needs. It keeps the plans that it makes for as long as it holds the job."""

    header: Header
    start: Start | None
    frames: frozenset[int]
    plans: dict[int, Plan] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (self.header, self.start, self.frames)


@dataclass(frozen=True)
class _Tables:
    """A model's own, wrapped so that Dask does not look for tasks in them."""

    source: dict[str, Any]


def _run_batch(job: _Job, tables: _Tables, first: int, count: int) -> Batch:
    from distributed import get_worker

    header, request, worker = job.header, job.header.request, get_worker()
    if header.version != __version__:
        raise Stopped(f"a worker has Brownzyme {__version__}, and the client {header.version}; install the same")
    point, key = first // request.replicates, worker.get_current_task()
    with _planning:
        if point not in job.plans:
            job.plans[point] = make_plan(Model(**tables.source), request, job.start, header.species)

    def report(_: float) -> None:
        # Dask cannot interrupt a task that has begun. It only marks it.
        if getattr(worker.state.tasks.get(key), "state", "") == "cancelled":
            raise Stopped("cancelled")

    task = Task(header, first, count, report, job.start, frames=job.frames)
    return make_runner(job.plans[point], request, 1).run(task)


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """Yield a client for an address, or the caller's own client, which stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise ModelError('a scheduler needs Dask; in the Brownzyme folder, run: pip install ".[dask]"') from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ModelError(f"scheduler: cannot reach {quote(scheduler)}: {printable(error, 200)}") from None
    try:
        yield client
    finally:
        with suppress(Exception):  # its scheduler may be gone
            client.close(timeout=_QUIET)


@contextmanager
def _explained(client: Any) -> Iterator[None]:
    """Turn whatever Dask raises into a ModelError. It may be anything, since a worker's exception is passed on."""
    from distributed import KilledWorker

    try:
        yield
    except ModelError:
        raise
    except (Exception, CancelledError) as error:
        said = printable(str(error).strip().rpartition("\n")[2], 200)
        if isinstance(error, KilledWorker):
            cause = "each worker that took up one batch died; see in their logs if they lacked memory or Brownzyme"
        elif client.status != "running" or isinstance(error, OSError):
            cause = "the connection to the Dask scheduler was lost"
        elif isinstance(error, CancelledError):
            cause = "the cluster cancelled the batches, or its scheduler was restarted"
        elif isinstance(error, ImportError) or "deserializ" in str(error).lower():
            cause = f"the Dask scheduler or a worker cannot load Brownzyme {__version__}; install it on each ({said})"
        else:
            cause = f"a batch failed on the cluster: {type(error).__name__}: {said}"
        raise Stopped(cause) from error


def _batches(study: Study, waiting: NDArray, threads: int) -> Iterator[range]:
    header = study.header
    share = math.ceil(waiting.sum() / max(_FEWEST_BATCHES, 4 * threads))
    for runs in spans(waiting, header.request.replicates):
        plan = study.plans[runs.start // header.request.replicates]
        size = _BATCH_NUMBERS / math.prod(header.shape[1:])
        if plan.particles:
            seconds = plan.fits.mechanism.seconds(plan.engine)
            size = min(size, _BATCH_SECONDS / max(seconds, 1e-9))
        count = 1 if header.request.positions or header.request.events else max(min(int(size), share), 1)
        if plan.engine == "pde" and not (study.start and len(study.start.amounts) > 1):
            count = len(runs)  # They are one solution.
        yield from (runs[at : at + count] for at in range(0, len(runs), count))


class _Flight:
    """The batches that have been sent. Whatever ends the study, none of them is left to run."""

    def __init__(self, study: Study, client: Any, waiting: NDArray) -> None:
        self.study, self.client, self.token = study, client, uuid4().hex
        self.waiting, self.futures = waiting, list[Any]()
        self.patience, self.heard, self.idle = _FETCH, time.monotonic(), False
        # A worker dies of a task that it cannot load. This one needs only Python, and makes an adaptive cluster grow.
        self.job = client.submit(resolve_name, _VERSION, key=f"version-{self.token}")

    def begin(self) -> None:
        """Wait for a worker, and make sure that each process has our release."""
        client = self.client
        while not self.job.done():
            self._wait()
        versions = {"a worker": self.job.result(), "the scheduler": client.run_on_scheduler(resolve_name, _VERSION)}
        for address, found in client.run(resolve_name, _VERSION, on_error="return").items():
            if isinstance(found, str | ImportError):  # any other has died meanwhile
                versions[f"the worker at {address}"] = found
        for process, found in versions.items():
            if isinstance(found, ImportError):
                raise found
            if found != __version__ and process != "the scheduler":
                raise Stopped(f"{process} has Brownzyme {printable(found)}; install the client's {__version__} there")
        self.batches = _batches(self.study, self.waiting, sum(client.nthreads().values()))
        # As a task and not scattered data, the job is made again if its worker dies.
        header = replace(self.study.header, variants=[])
        self.job = client.submit(_Job, header, self.study.start, self.study.frames, key=f"brownzyme-job-{self.token}")

    def top_up(self) -> bool:
        """Submit batches until enough are under way, and return whether any work is left."""
        for runs in islice(self.batches, _IN_FLIGHT - len(self.futures)):
            tables = _Tables(self.study.sources[runs.start // self.study.header.request.replicates])
            key = f"brownzyme-{self.token}-{runs.start}"
            self.futures.append(self.client.submit(_run_batch, self.job, tables, runs.start, len(runs), key=key))
        return bool(self.futures)

    def take(self) -> Batch | None:
        """Return a finished batch. A failure is raised only once those that finished before it have been taken."""
        ended = [future for future in self.futures if future.done()]
        if not ended:
            self._wait()
            return None
        future = next((one for one in ended if one.status == "finished"), ended[0])
        try:
            batch: Batch = future.result(self.patience)
        except TimeoutError:
            if future.status == "error":
                raise
            self.patience *= 2  # it is large, or its worker has just died with it
            return None
        self.futures = [other for other in self.futures if other is not future]
        self.heard = time.monotonic()
        future.release()
        return batch

    def _wait(self) -> None:
        time.sleep(_POLL)
        if self.client.status != "running":
            raise ConnectionError
        if self.job.status in ("error", "cancelled"):
            self.job.result()
        if time.monotonic() - self.heard > _QUIET:
            was_idle = self.idle
            self.idle = not self.client.nthreads()
            self.heard = time.monotonic()
            if self.idle and not was_idle:
                warnings.warn("the cluster has no workers; waiting until some are started", RuntimeWarning, 7)

    def cancel(self) -> None:
        with suppress(Exception):
            if self.client.status == "running":
                self.client.cancel([*self.futures, self.job])
            self.job.release()


def run_on_cluster(study: Study, client: Any, waiting: NDArray, deliver: Callable[[Batch], None], show: Show) -> None:
    done = int(waiting.size - waiting.sum())
    with _explained(client):
        flight = _Flight(study, client, waiting)
    try:
        with _explained(client):
            flight.begin()
        while True:
            show(done / waiting.size)
            with _explained(client):
                if not flight.top_up():
                    return
                batch = flight.take()
            if batch:
                deliver(batch)
                done += len(batch.counts)
    finally:
        flight.cancel()
