"""A small seeded part of the sweep, and the rules by which it judges."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import brownzyme as bz
from brownzyme._diagnostics.downstream import moved_by
from validation.generators.draws import FIRST_MESHED, FIRST_RESTATED, FIRST_WITH_SURFACES, FIRST_WRITTEN, draw
from validation.generators.geometries import GEOMETRIES
from validation.judge import (
    NEEDLESS,
    REFUSED,
    RIGHT,
    SILENT,
    UNFINISHED,
    WARNED,
    Answer,
    Quantity,
    classify,
    compare,
    with_excuses,
)
from validation.references.continuum import solve
from validation.studies.sweep import describe, passes
from validation.tools.harness import cube
from validation.tools.random_runs import judge_once, magnify

SEED, DRAWS, SECONDS = 0, 20, 0.4
WITH_SURFACES = [FIRST_WITH_SURFACES + offset for offset in range(11) if offset != 4]
"""The one left out takes over ten minutes. It is a fast pair in a raft, as in docs/guides/surfaces.md."""
RESTATED = range(FIRST_RESTATED, FIRST_RESTATED + 2 * len(GEOMETRIES), 2)
BEYOND_THE_DIFFUSION_LIMIT = (1, 3, 19)
"""Their Smoluchowski radii are over half the width of their space. No other model may be refused."""


@pytest.mark.quick_cases(5)
@pytest.mark.parametrize(
    "index",
    [
        *range(DRAWS),
        *WITH_SURFACES,
        *(first + n for first in (FIRST_MESHED, FIRST_WRITTEN) for n in range(4)),
        *RESTATED,
    ],
)
def test_a_random_model_is_right_or_says_how_far_off_it_is(index):
    drawn = draw(SEED, index, most_seconds=SECONDS)
    verdict = judge_once(drawn)
    assert verdict.outcome not in (SILENT, UNFINISHED), describe(drawn, verdict)
    assert (verdict.outcome == REFUSED) == (index in BEYOND_THE_DIFFUSION_LIMIT), describe(drawn, verdict)


def test_a_draw_depends_only_on_its_seed_and_index():
    first, other, again = draw(SEED, 0), draw(SEED + 1, 0), draw(SEED, 0)
    assert first == again != other
    assert "step" not in first.sections["run"]


def test_the_exact_engine_is_judged_right():
    assert judge_once(replace(draw(SEED, 0), engine="ssa")).worst.miss <= 1


CHAIN = cube(1, {"A": 9, "B": 0, "C": 0, "X": 9}, [("A -> B", 1), ("B -> C", 1), ("X ->", 1)], 1)


def finding(reaction, size, cause="step", direction=0):
    (own,) = (one for one in CHAIN._system.reactions if one.name == reaction)
    return bz.Finding(cause, "", reaction, size, moved_by(CHAIN._system, own), direction=direction)


@pytest.mark.parametrize(
    ("species", "mean", "findings", "outcome"),
    [
        ("A", 1015, [], RIGHT),
        ("A", 1015, [finding("A -> B", 0.03)], NEEDLESS),
        ("A", 1200, [], SILENT),
        ("A", 1200, [finding("A -> B", 0.2)], WARNED),
        ("C", 1200, [finding("A -> B", 0.2)], WARNED),
        ("A", 1200, [finding("B -> C", 0.2)], SILENT),
        ("A", 1200, [finding("A -> B", 0.11)], SILENT),
        ("A", 1200, [finding("A -> B", 0.03), finding("X ->", 0.5)], SILENT),
        ("A", 1200, [finding("A -> B", 0.1), finding("A -> B", 0.1, "fit")], WARNED),
        ("A", 1200, [finding("A -> B", 0.1), finding("A -> B", 0.11)], SILENT),
        ("A", 1200, [finding("A -> B", 0.5, "spread")], SILENT),
        ("A", 800, [finding("A -> B", 0.2, direction=1)], WARNED),
        ("A", 1200, [finding("A -> B", 0.2, direction=1)], SILENT),
        ("C", 800, [finding("A -> B", 0.2, direction=1)], SILENT),
        ("B", 800, [finding("A -> B", 0.2, direction=1)], WARNED),
    ],
)
def test_a_finding_excuses_only_the_counts_that_it_moves_by_its_size_and_in_its_direction(
    species, mean, findings, outcome
):
    counts = np.random.default_rng(1).poisson(mean, (4000, 1)).astype(float)
    comparisons = compare([Quantity(species)], counts, Answer(np.array([1000.0])))
    assert classify(with_excuses(comparisons, findings, CHAIN), findings) == outcome


def test_few_replicates_of_small_counts_seldom_raise_a_false_alarm():
    means = np.geomspace(1e-3, 1e4, 20_000)
    counts = np.random.default_rng(1).poisson(means, (8, means.size)).astype(float)
    assert sum(one.miss > 1 for one in compare([Quantity("A")] * means.size, counts, Answer(means))) <= 2


def test_more_molecules_keep_the_equation():
    sections = {
        "space": {"size": 1},
        "species": {"A": {"diffusion": 1, "count": 50}, "B": {"diffusion": 1}},
        "reactions": [{"equation": "2 A <-> B", "k": [0.02, 1]}, {"equation": "-> A", "rate": "900 / (30 + B)"}],
    }
    usual, dense = (solve(bz.Model(**one), "x", [1], 4).count("B") for one in (sections, magnify(sections, 8)))
    assert dense == pytest.approx(8 * usual, rel=1e-4)


def test_a_set_fails_on_one_silent_error_or_many_needless_warnings():
    assert passes(Counter({RIGHT: 9, NEEDLESS: 1, WARNED: 5}))
    assert not passes(Counter({RIGHT: 8, NEEDLESS: 1}))
    assert not passes(Counter({RIGHT: 299, SILENT: 1}))


@pytest.mark.parametrize("outcome", [REFUSED, UNFINISHED])
def test_a_set_fails_if_many_of_its_models_cannot_be_judged(outcome):
    assert passes(Counter({RIGHT: 290, outcome: 10}))
    assert not passes(Counter({RIGHT: 260, outcome: 40}))
    assert not passes(Counter({outcome: 300}))
