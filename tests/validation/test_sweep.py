"""A small seeded part of the sweep, and the rules by which it judges."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from continuum import solve
from draws import FIRST_LINED, FIRST_MESHED, FIRST_WRITTEN, draw
from judge import (
    NEEDLESS,
    RIGHT,
    SILENT,
    UNFINISHED,
    WARNED,
    Answer,
    classify,
    compare,
    judge_once,
    magnify,
    warned_size,
)
from sweep import describe, passes

import brownzyme as bz

SEED, DRAWS, SECONDS = 0, 20, 0.4
LINED = [FIRST_LINED + offset for offset in range(11) if offset != 4]
"""The one left out takes over ten minutes. It is a fast pair in a raft, as in the limits in docs/surfaces.md."""


@pytest.mark.parametrize(
    "index", [*range(DRAWS), *LINED, *(first + n for first in (FIRST_MESHED, FIRST_WRITTEN) for n in range(4))]
)
def test_a_random_model_is_right_or_says_how_far_off_it_is(index):
    drawn = draw(SEED, index, most_seconds=SECONDS)
    verdict = judge_once(drawn)
    assert verdict.outcome not in (SILENT, UNFINISHED), describe(drawn, verdict)


def test_a_draw_depends_only_on_its_seed_and_index():
    first, other, again = draw(SEED, 0), draw(SEED + 1, 0), draw(SEED, 0)
    assert first == again != other
    assert "step" not in first.sections["run"]


def test_the_exact_engine_is_judged_right():
    assert judge_once(replace(draw(SEED, 0), engine="ssa")).worst.miss <= 1


@pytest.mark.parametrize(
    ("mean", "lines", "outcome"),
    [
        (1015, (), RIGHT),
        (1015, ("may be off by 3%",), NEEDLESS),
        (1200, (), SILENT),
        (1200, ("may be off by 2.5%", "depends on the step"), SILENT),
        (800, ("may be off by 2.5%", "may be off by 11%"), WARNED),
    ],
)
def test_a_warning_must_have_the_size_of_the_error(mean, lines, outcome):
    counts = np.random.default_rng(1).poisson(mean, (4000, 1)).astype(float)
    assert classify(compare(["A"], counts, Answer(np.array([1000.0]))), lines) == outcome


def test_the_warned_size_is_the_largest_percentage():
    assert warned_size(("off by 2.5% in 30 s", "off by 1,200%")) == 12


def test_few_replicates_of_small_counts_seldom_raise_a_false_alarm():
    means = np.geomspace(1e-3, 1e4, 20_000)
    counts = np.random.default_rng(1).poisson(means, (8, means.size)).astype(float)
    assert sum(one.miss > 1 for one in compare([""] * means.size, counts, Answer(means))) <= 2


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
