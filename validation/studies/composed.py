"""Composed random models at their default settings, against Green's functions or finite volumes.

A source releases a messenger Y, which diffuses and decays, and a reader turns its presence into a product H. The space,
the reader's chemistry, the timing of the source, the engine, and the place and mobility of each species are drawn on
their own. One model in eight is a first-order network instead. Every answer is good to well under 1%.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

import brownzyme as bz
from validation.generators import placements
from validation.generators.draws import ENGINES, MOST_SECONDS, SAMPLES, Draw
from validation.generators.families import Dice
from validation.generators.layouts import Table
from validation.generators.placements import SPACES, Domain, Placement
from validation.generators.readers import NEGLECTED, READERS, Reader, Scene
from validation.generators.slabs import SLAB_TIMINGS, first_order_network
from validation.generators.sources import TIMINGS
from validation.judge import Answer, Verdict
from validation.references.continuum import solve
from validation.references.messengers import Messenger
from validation.studies.sweep import Suite, check_from_command_line
from validation.tools import budget
from validation.tools.random_runs import judge_once, judged_times, with_replicates

FIRST_ORDER = "first-order network"
MOTIFS = (*READERS, FIRST_ORDER)
FEWEST_REPLICATES, MOST_REPLICATES = 16, 1000
WANTED_EVENTS, FEWEST_EVENTS = 20_000, 600
"""The events of the reader over all replicates. Four standard errors of so many are 3% and 16%."""
_TRIES = 30
"""After which the space and the timing count as not fitting the motif, and others are drawn."""
_NODES = 600  # in time, after each sudden change of the source


@dataclass(frozen=True)
class Composed(Draw):
    answer: Answer | None = field(default=None, compare=False)
    peak_rate: float = 0.0
    """The highest rate (1/s) at which one catalytic sensor reacts, if there is one."""


@dataclass(frozen=True)
class _Candidate:
    sections: Table
    layout: str
    answer: Answer
    events: float
    seconds: float
    """The events and the foreseen cost are those of one replicate."""
    peak_rate: float = 0.0


def compose(seed: int, index: int, most_seconds: float = MOST_SECONDS) -> Composed:
    """Return a model that depends only on these numbers, and never on what a particle engine makes of it."""
    dice = Dice(f"composed {seed} {index}")
    motif = MOTIFS[index % len(MOTIFS)]
    engine, samples = dice.choice(ENGINES), dice.choice(SAMPLES)
    for attempt in count():
        if attempt % _TRIES == 0:
            space = dice.choice(SPACES)
            timing = dice.choice(SLAB_TIMINGS if motif == FIRST_ORDER else list(TIMINGS))
        if motif == FIRST_ORDER:
            found = _network(dice, timing, samples, most_seconds)
        else:
            found = _source_and_reader(dice, motif, space, timing, samples)
        if found is None:
            continue
        affordable = min(int(most_seconds / found.seconds), MOST_REPLICATES)
        if affordable >= FEWEST_REPLICATES and affordable * found.events >= FEWEST_EVENTS:
            break
    # A random source adds noise of its own, so a cheap model gets more replicates than its events alone would need.
    replicates = min(affordable, max(math.ceil(WANTED_EVENTS / found.events), affordable // 3, FEWEST_REPLICATES))
    return Composed(
        index,
        f"{motif}; {timing}",
        found.layout,
        found.sections,
        None,
        engine,
        dice.randrange(2**31),
        replicates,
        found.seconds,
        answer=found.answer,
        peak_rate=found.peak_rate,
    )


def _seconds(molecules: float, turnovers: float, events: float) -> float:
    """Return what a replicate should cost any engine that resolves each turnover and follows each new molecule."""
    return max(2000, 200 * turnovers) * (0.5e-6 + 7.5e-9 * molecules) + 5e-6 * events


def _network(dice: Dice, timing: str, samples: int, most_seconds: float) -> _Candidate | None:
    sections, solved, turnovers = first_order_network(dice, timing)
    sections["run"]["samples"] = solved["run"]["samples"] = samples
    if _seconds(sections["species"]["A"]["count"], turnovers, 0) > most_seconds / FEWEST_REPLICATES:
        return None
    model, counts = bz.Model(**solved), []
    for cells in (200, 400):
        try:
            solution = solve(model, "x", judged_times(model), cells, tolerance=1e-5, patience=5000)
        except ArithmeticError:
            return None
        table = [[solution.count(name, place) for name in model.species] for place in (None, *sections["regions"])]
        counts.append(np.moveaxis(table, 2, 0).clip(0))
    means, doubts = counts[1], abs(counts[1] - counts[0])
    if np.any(doubts > NEGLECTED * means.clip(1)):
        return None
    molecules = means[:, 0].sum(axis=1).max()
    seconds = _seconds(molecules, turnovers, 0.1 * molecules * turnovers)
    # Counts in the slabs show the errors in space, and they are about a tenth of the totals.
    return _Candidate(sections, "slabs", Answer(means, doubts=doubts), 0.1 * means[:, 0, 1].max(), seconds)


def _source_and_reader(dice: Dice, motif: str, space: str, timing: str, samples: int) -> _Candidate | None:
    domain = placements.draw_domain(dice, space)
    diffusion = dice.choice([dice.between(0.1, 1), dice.between(10, 300)])
    decay = dice.between(0.5, 30) * diffusion / domain.box.sides[0] ** 2
    run = {"time": dice.between(2, 100) / decay, "samples": samples}
    origin = placements.with_mobility(dice, placements.draw_placement(dice, domain, "origin"), diffusion)
    place = placements.with_mobility(dice, placements.draw_placement(dice, domain, "target", origin), diffusion)
    if origin.is_point and place.is_point and math.dist(*map(placements.centre_of, (origin, place))) < 0.005:
        return None
    released = round(dice.between(500, 8000))
    source = TIMINGS[timing](dice, origin, run["time"], released)
    messenger = Messenger(domain.box, source.release, origin.distribution, origin.spreading, diffusion, decay)
    judged = judged_times(bz.Model(space={"size": 1}, species={"Y": {"diffusion": 0}}, run=run))
    wait = min(time - edge for time in judged for edge in source.release.edges if time > edge * (1 + 1e-9))
    scene = Scene(messenger, source, origin, place, source.release.grid(judged, _NODES), wait)
    reader = READERS[motif](dice, scene)
    if reader is None:
        return None
    counted = placements.in_a_region(dice, domain, "counted", placements.centre_of(origin)) if origin.is_point else None
    places = [one for one in (origin, place, counted) if one and one.regions]
    sections = _sections(domain, scene, reader, places) | {"run": run}
    standing = released / (decay * run["time"]) + sum((source.molecules | reader.molecules | reader.cofactors).values())
    events = float(reader.products[-1])
    seconds = _seconds(standing + events / 2, decay * run["time"], released + events + reader.proposals / 5)
    layout = f"{space}; source {origin.name}; reader {place.name}"
    answer = _answer(sections, scene, reader, [placements.everywhere(domain), *places], judged)
    return _Candidate(sections, layout, answer, events, seconds, reader.peak_rate)


def _sections(domain: Domain, scene: Scene, reader: Reader, places: list[Placement]) -> Table:
    source, messenger = scene.source, scene.messenger
    species: Table = {"Y": {"diffusion": messenger.diffusion}, "H": {"diffusion": 0.0}}
    for molecules, place in ((source.molecules, scene.origin), (reader.molecules, scene.place)):
        for name, number in molecules.items():
            species[name] = {"diffusion": place.diffusion, "count": number} | place.keys
    for name, number in reader.cofactors.items():
        species[name] = {"diffusion": messenger.diffusion, "count": number} | domain.everywhere
    reactions = []
    for own, place in ((source.reactions, scene.origin), (reader.reactions, scene.place)):
        side = {"from": "inside"} if place.keys.get("on") in domain.regions else {}
        reactions += [one | side if {"Y", "H"} & {*one["equation"].split()} else one for one in own]
    regions = {name: domain.region(block) for place in places for name, block in place.regions.items()}
    return {
        "space": domain.space,
        "regions": domain.regions | regions or None,
        "parameters": source.parameters or None,
        "species": {name: entry | domain.surface for name, entry in species.items()},
        "reactions": [*reactions, {"equation": "Y ->", "k": messenger.decay}],
        "actions": source.actions or None,
    }


def _answer(sections: Table, scene: Scene, reader: Reader, places: list[Placement], times: np.ndarray) -> Answer:
    """Return the mean of H, and of Y in each place. All other counts are NaN, and are not judged.

    So is Y if it is used up, or if it comes in random bursts, whose rare large counts have no reliable standard error.
    """
    regions = [None, *(sections["regions"] or ())]
    species = list(sections["species"])
    means = np.full((times.size, len(regions), len(species)), np.nan)
    means[:, 0, species.index("H")] = np.interp(times, scene.times, reader.products)
    if not (reader.consumes or scene.source.burst):
        for place in places:
            concentration = scene.messenger.concentration(place.distribution, times, _NODES)
            means[:, regions.index(next(iter(place.regions), None)), species.index("Y")] = place.extent * concentration
    return Answer(means)


def judge_composed(
    drawn: Composed, so_far: Callable[[Verdict], None] = lambda _: None, seconds: float | None = budget.SECONDS
) -> Verdict:
    """Judge a model with the replicates that fit into so many seconds, or with all of them for None."""

    def run(replicates: int) -> None:
        with suppress(bz.ModelError):  # The judge reports a refusal.
            bz.simulate(drawn.model, engine=drawn.engine, replicates=replicates, seed=drawn.seed, workers=1)

    replicates = budget.affordable(run, drawn.replicates, seconds)
    verdict = judge_once(replace(drawn, replicates=replicates), so_far, drawn.answer)
    return with_replicates(verdict, replicates, drawn)


if __name__ == "__main__":
    check_from_command_line(Suite(compose, judge_composed), __doc__)
