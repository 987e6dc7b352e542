"""Pairs of equivalent models at their default settings, which must have the same mean counts.

The first of a pair is a composed model or a model of the sweep, and the second has one of the changes in `changes.py`.
No reference is needed. A difference is excused only by the findings of the two runs that move that count.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, product
from time import perf_counter

import numpy as np

import brownzyme as bz
from brownzyme._model.geometry.shapes import Floats
from validation.excuses import about_accuracy, excused_share
from validation.generators.changes import CHANGES, COMPARED, OF_GEOMETRY, OF_LONG_STEPS, PIECES, Variant, compared_times
from validation.generators.draws import FIRST_MESHED, MOST_SECONDS, Draw, draw
from validation.generators.families import Dice
from validation.judge import REFUSED, UNFINISHED, Answer, Quantity, Verdict, classify, compare
from validation.studies.composed import FEWEST_REPLICATES, compose
from validation.studies.sweep import Suite, check_from_command_line
from validation.tools import budget
from validation.tools.random_runs import with_replicates

FIRST_WITH_GEOMETRY = 300
"""From this index on, the second model states the same cell in one of the forms of `geometries.py`."""
FIRST_WITH_LONG_STEPS = 400
"""From this index on, it has a fast pair besides, so that the pairs of the first model take long steps."""
_TRIES = 12
"""After so many models of the sweep that a change does not apply to, composed models are tried."""
_PLANNING_SECONDS = 0.1  # for each `Simulation`, which plans its run by itself
_MOST_CONTINUED = 60  # replicates. With up to 30,000 molecules in each, a result then keeps their last positions


@dataclass(frozen=True)
class Pair(Draw):
    variant: Variant | None = None

    @property
    def text(self) -> str:
        return f"{self.model.to_toml()}\n# The equivalent model, run {self.variant.way}\n{self.other.to_toml()}"

    @property
    def other(self) -> bz.Model:
        return bz.Model(**self.variant.sections)


@dataclass(frozen=True)
class _Observed:
    model: bz.Model
    counts: Floats
    """The counts by replicate, compared time, place and species. A `Simulation` has no regions."""
    findings: tuple[bz.Finding, ...]


def draw_pair(seed: int, index: int, most_seconds: float = MOST_SECONDS) -> Pair:
    """Return a pair that depends only on these numbers. Those at even indices begin with a composed model."""
    dice = Dice(f"equivalent {seed} {index}")
    changes = (
        CHANGES if index < FIRST_WITH_GEOMETRY else OF_GEOMETRY if index < FIRST_WITH_LONG_STEPS else OF_LONG_STEPS
    )
    change = list(changes)[index % len(changes)]
    for attempt in count():
        make = draw if index % 2 and attempt < _TRIES else compose
        if changes is OF_GEOMETRY:  # most of them need the round spaces of the sweep
            make = draw if attempt % 2 else compose
        elif changes is OF_LONG_STEPS:  # nearly all composed models have actions
            make = draw
        drawn = make(dice.randrange(10**6, 10**9), dice.randrange(FIRST_MESHED), most_seconds)
        if (drawn.sections["run"]["samples"] - 1) % PIECES:
            drawn.sections["run"]["samples"] = PIECES + 1
        if variant := changes[change](dice, drawn):
            break
    replicates = max(round(drawn.replicates / variant.cost), FEWEST_REPLICATES)
    if variant.way == "driven":
        replicates = min(replicates, max(round(most_seconds / _PLANNING_SECONDS), FEWEST_REPLICATES))
    elif variant.way == "in pieces" and make is draw:
        replicates = min(replicates, _MOST_CONTINUED)
    what = f"{change}; {drawn.family}", drawn.layout, drawn.sections, drawn.coordinates
    return Pair(index, *what, drawn.engine, drawn.seed, replicates, drawn.seconds, variant=variant)


def _counts(result: bz.Result, times: list[float], regions: list[str]) -> Floats:
    tables = [result.counts, *(result.region_counts.sel(region=name) for name in regions)]
    chosen = (table.sel(time=times, method="nearest", tolerance=1e-9 * times[-1]) for table in tables)
    return np.stack([table.transpose("replicate", "time", "species").values for table in chosen], axis=2).astype(float)


def _observe(pair: Pair, variant: Variant, seed: int, replicates: int) -> _Observed:
    model = bz.Model(**variant.sections)
    regions = list(pair.sections["regions"] or ())
    options = {"engine": pair.engine, "replicates": replicates, "seed": seed, "workers": 1}
    times = [variant.delay + time for time in compared_times(pair.sections)]
    piece, findings, ends = pair.sections["run"]["time"] / PIECES, [], []
    if variant.way == "whole":
        result = bz.simulate(model, **options)
        return _Observed(model, _counts(result, times, regions), about_accuracy(result.findings))
    if variant.way == "in pieces":
        result = None
        for _ in range(PIECES):
            result = bz.simulate(model, time=piece, samples=2, start=result, **options)
            findings += result.findings
            ends.append(_counts(result, [float(result.counts.time[-1])], regions)[:, 0])
        counts = np.stack(ends, axis=1)
    else:
        for replicate in range(replicates):
            simulation = bz.Simulation(model, engine=pair.engine, seed=seed + replicate)
            for _ in range(PIECES):
                simulation.advance(piece)
                ends.append(list(simulation.counts.values()))
            findings += simulation.findings
        counts = np.array(ends, float).reshape(replicates, PIECES, 1, -1)
    largest = {(one.reaction, one.cause): one for one in sorted(about_accuracy(findings), key=lambda one: one.size)}
    return _Observed(model, counts[:, np.array(COMPARED) - 1], tuple(largest.values()))


def judge_pair(
    pair: Pair, so_far: Callable[[Verdict], None] = lambda _: None, allowed: float | None = budget.SECONDS
) -> Verdict:
    """Compare the changed model with the original one, whose means take the place of an answer.

    Each gets the replicates that fit into the `allowed` seconds, or all of them for None.
    """
    began, variant, observed = perf_counter(), pair.variant, []
    for which, one, seed in (("original", Variant(pair.sections), pair.seed), ("changed", variant, pair.seed + 1)):
        so_far(Verdict(UNFINISHED, remark=f"the {which} model ran out of time"))
        run = partial(_observe, pair, one, seed)
        try:
            observed.append(run(budget.affordable(run, pair.replicates, allowed)))
        except bz.ModelError as error:
            remark = f"the {which} model: {' '.join(str(error).split())}"
            return Verdict(REFUSED, remark=remark, seconds=perf_counter() - began)
    (first, second), seconds = observed, perf_counter() - began
    findings, species = (*first.findings, *second.findings), list(first.model.species)
    if np.isnan(first.counts).any() or np.isnan(second.counts).any():
        return Verdict(UNFINISHED, findings=findings, remark="samples are missing", seconds=seconds)
    summed = [[other in (name, variant.states.get(name)) for name in species] for other in second.model.species]
    changed = second.counts @ np.array(summed, float)
    original = first.counts[:, :, : changed.shape[2]]
    places = [None, *(pair.sections["regions"] or ())][: changed.shape[2]]
    names = [Quantity(name, at, time) for time, at, name in product(compared_times(pair.sections), places, species)]
    # A rare count may never vary in a few replicates. If the two are equivalent, the other's spread holds for it too.
    spreads = np.maximum(original.std(axis=0, ddof=1), changed.std(axis=0, ddof=1) * (len(original) < len(changed)))
    answer = Answer(original.mean(axis=0), spreads / np.sqrt(len(original)))
    comparisons = []
    for one in compare(names, changed, answer):
        sign, name = one.sign, one.quantity.species
        of_changed = max(
            excused_share(second.findings, second.model, state, sign)
            for state in {name, variant.states.get(name, name)}
        )
        comparisons.append(replace(one, warned=of_changed + excused_share(first.findings, first.model, name, -sign)))
    verdict = Verdict(classify(tuple(comparisons), findings), tuple(comparisons), findings, seconds=seconds)
    return with_replicates(verdict, min(len(original), len(changed)), pair)


if __name__ == "__main__":
    check_from_command_line(Suite(draw_pair, judge_pair), __doc__)
