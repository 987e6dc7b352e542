"""Random models at their default settings, against `ssa` or finite volumes. About an hour on one core."""

import argparse
import multiprocessing
import sys
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

from brownzyme._compiled.parts import load_every_part
from validation.generators.draws import ENGINES, FIRST_MESHED, FIRST_WITH_SURFACES, FIRST_WRITTEN, Draw, draw
from validation.judge import CRASHED, NEEDLESS, OUTCOMES, REFUSED, RIGHT, SILENT, UNFINISHED, Verdict
from validation.tools.random_runs import CLOSER_SECONDS, judge

MOST_NEEDLESS = 0.1
MOST_UNJUDGED = 0.1
"""The share of a set that may be refused, and that may be unfinished. A program that ran nothing must not pass."""
LEAST_RIGHT = 0.9
"""The share of the composed models and equivalent pairs that must be right, and not merely warned of."""
PATIENCE = 10
"""The runs that test for discreteness get this many times the limit. They have 8 times the steps or the molecules."""


@dataclass(frozen=True)
class Suite:
    """A kind of random model, and how it is judged."""

    draw: Callable[[int, int], Draw]
    """Takes the seed of the set and an index."""
    judge: Callable[[Any, Callable[[Verdict], None]], Verdict]
    """Takes a draw, and a function that is told the verdict that stands if the next stage never ends."""
    closer: float = 0.0
    """The seconds that the judge may spend on more replicates of a right run that warns."""
    patience: float = 1.0
    """The stages after a run that is silently wrong get this many times the limit."""


def random_models(closer: float) -> Suite:
    return Suite(draw, partial(judge, closer_seconds=closer), closer, PATIENCE)


def _serve(pipe: Connection, suite: Suite) -> None:
    """Answer each seed, index and engine with the draw, a verdict for each stage, and None."""
    load_every_part()
    while True:
        seed, index, engine = pipe.recv()
        drawn = suite.draw(seed, index)
        pipe.send(drawn := replace(drawn, engine=engine or drawn.engine))
        try:
            pipe.send(suite.judge(drawn, pipe.send))
        except Exception:
            pipe.send(Verdict(CRASHED, remark=traceback.format_exc(limit=-2)))
        pipe.send(None)


class Worker:
    """A process that judges draws, and is replaced when one of them takes too long or kills it."""

    def __init__(self, suite: Suite, limit: float) -> None:
        self.suite, self.limit = suite, limit
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, self.suite), daemon=True)
        self.process.start()
        theirs.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()

    def judge(self, seed: int, index: int, engine: str | None) -> tuple[Draw, Verdict]:
        self.pipe.send((seed, index, engine))
        drawn = self.pipe.recv()
        verdict = Verdict(UNFINISHED, remark="out of time", seconds=self.limit)
        try:
            while self.pipe.poll(
                self.limit * (self.suite.patience if verdict.outcome == SILENT else 1)
                + 2 * self.suite.closer * (verdict.outcome == NEEDLESS)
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
    suite: Suite, seed: int, indices: list[int], workers: int, limit: float, engine: str | None = None
) -> Iterator[tuple[Draw, Verdict]]:
    """Yield each draw with its verdict, in the order of the indices."""
    crew = [Worker(suite, limit) for _ in range(workers)]
    idle = SimpleQueue[Worker]()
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
    unjudged = max(counts[REFUSED], counts[UNFINISHED]) > MOST_UNJUDGED * counts.total()
    return not (counts[SILENT] or counts[CRASHED] or needless or unjudged)


def is_accurate(counts: Counter[str]) -> bool:
    """Return whether a set of composed models or equivalent pairs passes."""
    ran = counts.total() - counts[REFUSED]
    enough_right = counts[RIGHT] + counts[NEEDLESS] >= LEAST_RIGHT * ran
    return (
        enough_right and counts[REFUSED] <= MOST_UNJUDGED * counts.total() and not (counts[SILENT] or counts[CRASHED])
    )


def _parser(description: str, models: int, models_help: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=1, help="of the set")
    parser.add_argument("--models", type=int, default=models, help=models_help)
    parser.add_argument("--first", type=int, default=0, help="the index to begin at")
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument("--limit", type=float, default=60, help="seconds for a model's run, its answer or its reruns")
    parser.add_argument("--engine", choices=ENGINES, help="in place of the one that is drawn")
    parser.add_argument("--only", type=int, nargs="+", metavar="INDEX", help="show these models and all their means")
    return parser


def _report(
    suite: Suite,
    given: argparse.Namespace,
    column_of: Callable[[Draw], str],
    criterion: Callable[[Counter[str]], bool],
) -> None:
    """Print each model that is not plainly right and a table of the outcomes, and exit with the set's verdict."""
    columns, seconds = defaultdict[str, Counter[str]](Counter), 0.0
    indices = given.only or list(range(given.first, given.models))
    for drawn, verdict in sweep(suite, given.seed, indices, given.workers, given.limit, given.engine):
        columns[column_of(drawn)][verdict.outcome] += 1
        seconds += verdict.seconds
        if given.only:
            print(f"\n# --engine {drawn.engine} --replicates {drawn.replicates} --seed {drawn.seed}")
            print(drawn.text, *(f"{one}{' MISS' * (one.miss > 1)}" for one in verdict.comparisons), sep="\n")
        if given.only or verdict.outcome != RIGHT:
            print(describe(drawn, verdict), flush=True)
    counts = columns["all"] = sum(columns.values(), Counter[str]())
    print(f"\n| outcome | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for outcome in OUTCOMES:
        print("|", outcome, *(f"| {one[outcome]}" for one in columns.values()), "|")
    print(f"\nVerdict: set {given.seed} {'passes' if criterion(counts) else 'FAILS'}. Its runs took {seconds:.0f} s.")
    sys.exit(not criterion(counts))


def check_from_command_line(suite: Suite, description: str) -> None:
    """Run a set of composed models or equivalent pairs. The table has a column for each motif or change."""
    given = _parser(description, 300, "the index to end before").parse_args()
    _report(suite, given, lambda drawn: drawn.family.partition(";")[0], is_accurate)


def _sort_of(drawn: Draw) -> str:
    if drawn.written or drawn.meshed:
        return "Smoldyn's" if drawn.written else "meshes"
    return "surfaces" if drawn.coordinates == "shells" else "spatial" if drawn.coordinates else "mixed"


def main() -> None:
    sorts = f"surfaces begin at {FIRST_WITH_SURFACES}, meshes at {FIRST_MESHED}, and Smoldyn's at {FIRST_WRITTEN}"
    parser = _parser(__doc__, 650, sorts)
    parser.add_argument(
        "--closer", type=float, default=CLOSER_SECONDS, help="seconds for more replicates of a right run that warns"
    )
    given = parser.parse_args()
    _report(random_models(given.closer), given, _sort_of, passes)


if __name__ == "__main__":
    main()
