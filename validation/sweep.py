"""Random models at their default settings, against `ssa` or finite volumes. About an hour on one core."""

import argparse
import multiprocessing
import sys
import traceback
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from multiprocessing.connection import Connection
from queue import SimpleQueue

from draws import ENGINES, FIRST_LINED, FIRST_MESHED, FIRST_WRITTEN, Draw, draw
from harness import load_kernels
from judge import CLOSER_SECONDS, CRASHED, NEEDLESS, OUTCOMES, REFUSED, RIGHT, SILENT, UNFINISHED, Verdict, judge

MOST_NEEDLESS = 0.1
MOST_UNJUDGED = 0.1
"""The share of a set that may be refused or unfinished. Without this limit, a program that ran nothing would pass."""
PATIENCE = 10
"""Times the limit, for the runs that test for discreteness: they have 8 times the steps, and 8 times the molecules."""


def _serve(pipe: Connection, closer: float) -> None:
    """Answers each seed, index and engine with the draw, a verdict for each stage, and None."""
    load_kernels()
    while True:
        seed, index, engine = pipe.recv()
        drawn = draw(seed, index)
        pipe.send(drawn := replace(drawn, engine=engine or drawn.engine))
        try:
            pipe.send(judge(drawn, pipe.send, closer))
        except Exception:
            pipe.send(Verdict(CRASHED, remark=traceback.format_exc(limit=-2)))
        pipe.send(None)


class Worker:
    """A process that judges draws, and is replaced when one of them takes too long or kills it."""

    def __init__(self, limit: float, closer: float) -> None:
        self.limit, self.closer = limit, closer
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, self.closer), daemon=True)
        self.process.start()
        theirs.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()

    def judge(self, seed: int, index: int, engine: str | None) -> tuple[Draw, Verdict]:
        self.pipe.send((seed, index, engine))
        drawn, verdict = self.pipe.recv(), Verdict(UNFINISHED, remark="out of time", seconds=self.limit)
        try:
            while self.pipe.poll(
                self.limit * (PATIENCE if verdict.outcome == SILENT else 1)
                + 2 * self.closer * (verdict.outcome == NEEDLESS)
            ):
                if (message := self.pipe.recv()) is None:
                    return drawn, verdict
                verdict = message
        except EOFError:
            verdict = Verdict(CRASHED, remark="its process died")
        self.stop()
        self._start()
        return drawn, verdict


def sweep(
    seed: int, indices: list[int], workers: int, limit: float, closer: float, engine: str | None = None
) -> Iterator[tuple[Draw, Verdict]]:
    """In the order of the indices."""
    crew, idle = [Worker(limit, closer) for _ in range(workers)], SimpleQueue[Worker]()
    for worker in crew:
        idle.put(worker)

    def one(index: int) -> tuple[Draw, Verdict]:
        worker = idle.get()
        try:
            return worker.judge(seed, index, engine)
        finally:
            idle.put(worker)

    with ThreadPoolExecutor(workers) as pool:
        yield from pool.map(one, indices)
    for worker in crew:
        worker.stop()


def describe(drawn: Draw, verdict: Verdict) -> str:
    what = f"{drawn.family}; {drawn.layout}; {drawn.engine}; {drawn.replicates} replicates"
    parts = [drawn.index, verdict.outcome, what, verdict.worst, verdict.remark, *verdict.findings]
    return " | ".join(str(part) for part in (*parts, f"{verdict.seconds:.1f} s") if part not in (None, ""))


def passes(counts: Counter[str]) -> bool:
    needless = counts[NEEDLESS] > MOST_NEEDLESS * (counts[RIGHT] + counts[NEEDLESS])
    unjudged = counts[REFUSED] + counts[UNFINISHED] > MOST_UNJUDGED * counts.total()
    return not (counts[SILENT] or counts[CRASHED] or needless or unjudged)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the set")
    parser.add_argument(
        "--models",
        type=int,
        default=650,
        help=f"surfaces begin at {FIRST_LINED}, meshes at {FIRST_MESHED}, and Smoldyn's at {FIRST_WRITTEN}",
    )
    parser.add_argument("--first", type=int, default=0, help="the index to begin at")
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--limit", type=float, default=60, help="seconds for a model's run, its answer or its reruns")
    parser.add_argument(
        "--closer", type=float, default=CLOSER_SECONDS, help="seconds for more replicates of a right run that warns"
    )
    parser.add_argument("--engine", choices=ENGINES, help="in place of the one that is drawn")
    parser.add_argument("--only", type=int, nargs="+", metavar="INDEX", help="show these models and all their means")
    given = parser.parse_args()
    (mixed, spatial, lined, meshed, written), seconds = (Counter[str]() for _ in range(5)), 0.0
    indices = given.only or list(range(given.first, given.models))
    for drawn, verdict in sweep(given.seed, indices, given.workers, given.limit, given.closer, given.engine):
        sort = lined if drawn.coordinates == "shells" else spatial if drawn.coordinates else mixed
        (written if drawn.written else meshed if drawn.meshed else sort)[verdict.outcome] += 1
        seconds += verdict.seconds
        if given.only:
            print(f"\n# --engine {drawn.engine} --replicates {drawn.replicates} --seed {drawn.seed}")
            print(
                drawn.written or drawn.model.to_toml(),
                *(f"{one}{' MISS' * (one.miss > 1)}" for one in verdict.comparisons),
                sep="\n",
            )
        if given.only or verdict.outcome != RIGHT:
            print(describe(drawn, verdict), flush=True)
    counts = mixed + spatial + lined + meshed + written
    print("\n| outcome | mixed | spatial | surfaces | meshes | Smoldyn's | all |\n|---|---|---|---|---|---|---|")
    for outcome in OUTCOMES:
        print("|", outcome, *(f"| {one[outcome]}" for one in (mixed, spatial, lined, meshed, written, counts)), "|")
    print(f"\nVerdict: set {given.seed} {'passes' if passes(counts) else 'FAILS'}. Its runs took {seconds:.0f} s.")
    sys.exit(not passes(counts))


if __name__ == "__main__":
    main()
