"""Runs a study's replicates on Dask, in batches. A replicate's numbers depend only on the seed and its index."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from threading import Lock
from typing import Any
from uuid import uuid4

from numpy.typing import NDArray

from brownzyme._errors import ModelError, printable, quote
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
_planning = Lock()


@dataclass
class _Job:
    """What a worker needs. It keeps the plans that it makes for as long as it holds the job."""

    source: dict[str, Any]
    header: Header
    start: Start | None
    plans: dict[int, Plan] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (self.source, self.header, self.start)


def _run_batch(job: _Job, first: int, count: int) -> Batch:
    header, request = job.header, job.header.request
    if header.version != __version__:
        raise ModelError(f"a worker has Brownzyme {__version__}, and the client {header.version}; install the same")
    point = first // request.replicates
    with _planning:
        if point not in job.plans:
            job.plans[point] = make_plan(Model(**job.source), request, request.points[point], job.start)
    return make_runner(job.plans[point], request, 1).run(Task(header, first, count, lambda done: None, job.start))


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client for an address, or the caller's own client, which stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise ModelError('a scheduler needs Dask; in the Brownzyme folder, run: pip install ".[dask]"') from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ModelError(f"scheduler: cannot reach {quote(scheduler)}: {printable(error, 200)}") from None
    with client:
        yield client


def run_on_cluster(study: Study, client: Any, waiting: NDArray, deliver: Callable[[Batch], None], show: Show) -> None:
    from distributed import as_completed

    header, token, done = study.header, uuid4().hex, int(waiting.size - waiting.sum())
    share = math.ceil(waiting.sum() / max(_FEWEST_BATCHES, 4 * sum(client.nthreads().values())))

    def batches() -> Iterator[range]:
        for runs in spans(waiting, header.request.replicates):
            plan, size = (
                study.plans[runs.start // header.request.replicates],
                _BATCH_NUMBERS / math.prod(header.shape[1:]),
            )
            if plan.particles:
                seconds = plan.fits.mechanism.costs[plan.engine].seconds_per_step * plan.duration / plan.step
                size = min(size, _BATCH_SECONDS / max(seconds, 1e-9))
            count = 1 if header.request.positions or header.request.events else max(min(int(size), share), 1)
            yield from (runs[at : at + count] for at in range(0, len(runs), count))

    # As a task and not scattered data, the job is made again if its worker dies.
    job = client.submit(_Job, study.model._source, header, study.start, key=f"brownzyme-job-{token}")
    futures = (
        client.submit(_run_batch, job, runs.start, len(runs), key=f"brownzyme-{token}-{runs.start}")
        for runs in batches()
    )
    running = as_completed(list(islice(futures, _IN_FLIGHT)), loop=client.loop)
    show(done / waiting.size)
    for future in running:
        batch = future.result()
        future.release()
        deliver(batch)
        running.update(list(islice(futures, 1)))
        done += len(batch.counts)
        show(done / waiting.size)
