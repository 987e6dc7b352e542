"""Runs one random model, finds its answer, and tells a fault from the discreteness of its molecules."""

import math
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from time import perf_counter

import numpy as np

import brownzyme as bz
from brownzyme._model.expressions.tree import names as species_in
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.sections.equation import parse_equation
from validation.excuses import about_accuracy
from validation.generators import transcripts
from validation.generators.draws import Draw, reads_neighbours
from validation.generators.layouts import Table
from validation.judge import (
    DISCRETE,
    NEEDLESS,
    REFUSED,
    SIGMAS,
    SILENT,
    UNFINISHED,
    Answer,
    Comparison,
    Quantity,
    Verdict,
    classify,
    compare,
    with_excuses,
)
from validation.references import shells
from validation.references.continuum import solve

FINER = 8
"""A run that tests for discreteness takes steps that are this many times shorter."""
CLOSER, CLOSER_SECONDS = (4, 16, 64), 16.0
"""A run that is right but warned gets so many times the replicates: the most that fit into this time."""
SCARCE, DENSER = 10, (8, 64)


def judge(
    draw: Draw, so_far: Callable[[Verdict], None] = lambda _: None, closer_seconds: float = CLOSER_SECONDS
) -> Verdict:
    """Return a draw's verdict. Before each later stage, `so_far` is told the one that stands if that stage never
    ends."""
    verdict = judge_once(draw, so_far)
    factors = [factor for factor in CLOSER if factor * verdict.seconds <= closer_seconds]
    if verdict.outcome != NEEDLESS or not factors:
        return verdict
    # The noise may have hidden an error that the warning was right about.
    so_far(verdict)
    closer = judge_once(replace(draw, replicates=draw.replicates * factors[-1]))
    return verdict if closer.outcome == UNFINISHED else replace(closer, seconds=verdict.seconds)


def judge_once(draw: Draw, so_far: Callable[[Verdict], None] = lambda _: None, exact: Answer | None = None) -> Verdict:
    """Return the verdict on one run. An `exact` answer holds for any number of molecules, so it allows no
    discreteness."""
    model, began = draw.model, perf_counter()
    try:
        result, counts = _run(draw)
    except bz.ModelError as error:
        return Verdict(REFUSED, remark=" ".join(str(error).split()), seconds=perf_counter() - began)
    seconds = perf_counter() - began
    findings = about_accuracy(result.findings)
    if np.isnan(result.counts.values).any():
        return Verdict(UNFINISHED, findings=findings, remark="samples are missing", seconds=seconds)
    unanswered = Verdict(UNFINISHED, findings=findings, remark="its answer was not found", seconds=seconds)
    so_far(unanswered)
    try:
        answer = exact or _answer(draw, model)
    except ArithmeticError:
        return unanswered
    observed = counts[:, _samples(model)] if draw.written else observe(result, model)
    comparisons = with_excuses(compare(_names(model), observed, answer), findings, result.model)
    verdict = Verdict(classify(comparisons, findings), comparisons, findings, seconds=seconds)
    if verdict.outcome != SILENT or exact or draw.coordinates is None:
        return verdict
    if reads_neighbours(draw.sections) and not _scarce(model, answer):
        return verdict
    if (few := _fixed_by_chance(model)) is not None:
        return replace(verdict, outcome=DISCRETE, remark=f"{few:.2g} immobile molecules lie where they can react")
    so_far(replace(verdict, remark="the runs that test for discreteness did not finish"))
    try:
        return _tell_apart(draw, verdict, answer, result.step)
    except bz.ModelError as error:
        return replace(verdict, remark=f"a run that tests for discreteness was refused: {error}")


def _run(draw: Draw) -> tuple[bz.Result, Floats]:
    """Return the result, and the counts that a Smoldyn file writes."""
    if draw.written:
        places = 1 + len(draw.model._system.space.regions)
        return transcripts.run(draw.written, places, engine=draw.engine, replicates=draw.replicates, seed=draw.seed)
    return _simulate(bz.Model(**draw.simulated), draw.engine, draw.replicates, draw.seed), np.zeros(0)


def with_replicates(verdict: Verdict, replicates: int, draw: Draw) -> Verdict:
    """Return the verdict, with a remark if there was time for only some of the draw's replicates."""
    fewer = [f"{replicates} replicates fitted into its time"] if replicates < draw.replicates else []
    return replace(verdict, remark="; ".join(filter(None, [verdict.remark, *fewer])))


def _simulate(model: bz.Model, engine: str, replicates: int, seed: int, step: float | None = None) -> bz.Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bz.AccuracyWarning)
        return bz.simulate(model, engine=engine, replicates=replicates, seed=seed, step=step, workers=1)


def _samples(model: bz.Model) -> list[int]:
    last = model._system.settings.samples - 1
    return sorted({math.ceil(last / 100), math.ceil(last / 10), math.ceil(last * 2 / 5), last})


def judged_times(model: bz.Model) -> Floats:
    return np.linspace(0, model._system.settings.time, model._system.settings.samples)[_samples(model)]


def _names(model: bz.Model) -> list[Quantity]:
    places = [None, *model._system.space.regions]
    return [Quantity(name, place, time) for time, place, name in product(judged_times(model), places, model.species)]


def observe(result: bz.Result, model: bz.Model) -> Floats:
    """Return counts by replicate, time, place and species. The places are those of the model that has the answer."""
    tables = [result.counts, *(result.region_counts.sel(region=name) for name in model._system.space.regions)]
    chosen = [table.isel(time=_samples(model)).transpose("replicate", "time", "species").values for table in tables]
    return np.stack(chosen, axis=2).astype(float)


def _answer(draw: Draw, model: bz.Model) -> Answer:
    if draw.coordinates is None:
        counts = observe(_simulate(model, "ssa", max(4 * draw.replicates, 100), draw.seed + 1), model)
        means, variances = counts.mean(axis=0), counts.var(axis=0, ddof=1)
        # `ssa` gives a region its share of the molecules. Real ones also fall into it by chance.
        scatter = means * (1 - means / means[:, :1].clip(1e-300)).clip(0)
        return Answer(means, np.sqrt(variances / len(counts)), np.sqrt(variances + scatter))
    means, doubts = solved_answer(draw, model)
    return Answer(means, doubts=doubts)


def solved_answer(draw: Draw, model: bz.Model) -> tuple[Floats, Floats]:
    """Return the counts by the solver for the model's symmetry, and their change from a grid that is half as fine."""
    places, found = [None, *model._system.space.regions], []
    for cells in (20, 40) if draw.coordinates == "shells" else (100, 200) if len(draw.coordinates) == 1 else (12, 24):
        if draw.coordinates == "shells":
            solution = shells.solve(model, judged_times(model), cells, tolerance=1e-4)
        else:
            solution = solve(model, draw.coordinates, judged_times(model), cells, tolerance=1e-4)
        found.append(np.moveaxis([[solution.count(name, place) for name in model.species] for place in places], 2, 0))
    return found[1].clip(0), abs(found[1] - found[0])


def _scarce(model: bz.Model, answer: Answer) -> bool:
    """Return whether a law has only a few molecules to read. With more, a blurred gradient must be warned of."""
    places = [None, *model._system.space.regions]
    return any(
        answer.means[:, places.index(reaction.place.inside), model.species.index(name)].min() < SCARCE
        for reaction in model._system.reactions
        for name in species_in(reaction.law)
        if name in model.species
    )


def _fixed_by_chance(model: bz.Model) -> float | None:
    """Return the mean count of an immobile reactant in its reaction's region, if most replicates have none there for
    good."""
    system = model._system
    for reaction in system.reactions:
        for one in (system.species[system.index[name]] for name, _ in reaction.left):
            expected = one.amount * sum(system.space.volumes(reaction.place)) / system.room(one.name)
            if not one.diffusion and not one.place.confined and 0 < expected < math.log(2):
                return expected
    return None


def _tell_apart(draw: Draw, verdict: Verdict, answer: Answer, step: float) -> Verdict:
    """Return the verdict, which is discreteness if each miss stays at a shorter step and shrinks with more
    molecules."""
    names = _names(model := draw.model)
    shorter = _simulate(bz.Model(**draw.simulated), "auto", draw.replicates, draw.seed + 2, step / FINER)
    again = zip(verdict.comparisons, compare(names, observe(shorter, model), answer), strict=True)
    if _copies_itself(draw) and all(usual.passed or _stays(usual, short) for usual, short in again):
        return replace(verdict, outcome=DISCRETE, remark=f"it copies itself, and is the same at 1/{FINER} of the step")
    for factor in DENSER:
        denser = _simulate(bz.Model(**magnify(draw.simulated, factor)), "auto", draw.replicates, draw.seed + 3)
        reruns = [compare(names, one, answer) for one in (observe(shorter, model), observe(denser, model) / factor)]
        misses = [row for row in zip(verdict.comparisons, *reruns, strict=True) if not row[0].passed]
        usual, short, dense = max(misses, key=lambda row: (not _discrete(*row), row[0].miss))
        if _discrete(usual, short, dense):
            break
    remark = (
        f"{usual.quantity} is {short.value:.5g} at 1/{FINER} of the step, {dense.value:.5g} with {factor}x molecules"
    )
    return replace(verdict, outcome=DISCRETE if _discrete(usual, short, dense) else SILENT, remark=remark)


def _copies_itself(draw: Draw) -> bool:
    """Return whether a species copies itself. Its equation then grows from fractions of a molecule, as no run can."""
    reactions = draw.model._system.reactions
    copying = any(reaction.change.get(name, 0) > 0 for reaction in reactions for name, _ in reaction.left)
    return copying and not reads_neighbours(draw.sections)


def _stays(usual: Comparison, short: Comparison) -> bool:
    return abs(short.value - usual.value) <= SIGMAS * math.hypot(short.error, usual.error)


def _discrete(usual: Comparison, short: Comparison, dense: Comparison) -> bool:
    return _stays(usual, short) and usual.gap - dense.gap > SIGMAS / 2 * math.hypot(dense.error, usual.error)


def magnify(sections: Table, factor: int) -> Table:
    """Return a model with more molecules, whose equation is the same but for that factor."""
    species = {name: one | {"count": factor * one.get("count", 0)} for name, one in sections["species"].items()}
    reactions = []
    for reaction in sections["reactions"]:
        if "rate" in reaction:
            diluted = re.sub(rf"\b({'|'.join(species)})\b", rf"(\1 / {factor})", reaction["rate"])
            reactions.append(reaction | {"rate": f"{factor} * ({diluted})"})
            continue
        equation = parse_equation(reaction["equation"], species)
        forward, backward = (factor ** (1 - sum(n for _, n in side)) for side in (equation.left, equation.right))
        pairs = zip(reaction["k"] if equation.reversible else [reaction["k"]], (forward, backward), strict=False)
        constants = [f"({k}) * {scale!r}" if isinstance(k, str) else k * scale for k, scale in pairs]
        reactions.append(reaction | {"k": constants if equation.reversible else constants[0]})
    actions = [
        one | {"add": {name: factor * count for name, count in one["add"].items()}} if "add" in one else one
        for one in sections.get("actions", ())
    ]
    return sections | {"species": species, "reactions": reactions, "actions": actions or None}
