"""A small seeded part of the composed models and the equivalent pairs, and the answers that they are judged by."""

import math
from collections import Counter

import numpy as np
import pytest

import brownzyme as bz
from validation.generators.changes import CHANGES
from validation.generators.draws import Draw
from validation.generators.families import Dice
from validation.generators.placements import Placement
from validation.generators.readers import Scene, channelling
from validation.generators.sources import Source
from validation.judge import NEEDLESS, REFUSED, RIGHT, SILENT, WARNED
from validation.references.continuum import solve
from validation.references.greens import Box, point
from validation.references.messengers import Messenger, Release
from validation.studies.composed import MOTIFS, compose, judge_composed
from validation.studies.equivalents import Pair, draw_pair, judge_pair
from validation.studies.sweep import describe, is_accurate

SEED, SECONDS = 0, 0.5
COMPOSED, PAIRS = 3, 2
"""The first of each set. Each takes several seconds, so the scripts in validation/ run the rest."""
PASSING = (RIGHT, NEEDLESS, WARNED)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("index", range(COMPOSED), ids=MOTIFS[:COMPOSED])
def test_a_composed_model_is_right_or_says_how_far_off_it_is(index):
    drawn = compose(SEED, index, SECONDS)
    verdict = judge_composed(drawn, seconds=1)
    assert verdict.outcome in PASSING, describe(drawn, verdict)


@pytest.mark.slow
@pytest.mark.parametrize("index", range(PAIRS))
def test_equivalent_models_agree(index):
    pair = draw_pair(SEED, index, SECONDS)
    verdict = judge_pair(pair, allowed=0.5)
    assert verdict.outcome in PASSING, describe(pair, verdict)


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("change", CHANGES)
def test_no_change_matters_to_two_enzymes_on_a_scaffold(change):
    sections = {
        "space": {"size": [1, 1.2, 1.4], "walls": "reflecting"},
        "regions": None,
        "species": {
            "E": {"diffusion": 0, "count": 1, "at": [0.5, 0.5, 0.5]},
            "S": {"diffusion": 0, "count": 1, "at": [0.51, 0.5, 0.5]},
            "Y": {"diffusion": 10},
            "H": {"diffusion": 0},
        },
        "reactions": [
            {"equation": "E -> E + Y", "k": 2000.0},
            {"equation": "S + Y -> S + H", "k": 0.1},
            {"equation": "Y ->", "k": 100.0},
        ],
        "run": {"time": 0.1, "samples": 11},
    }
    drawn = Draw(0, change, "two points", sections, "x", "auto", SEED, replicates=24, seconds=0)
    pair = Pair(**vars(drawn), variant=CHANGES[change](Dice(SEED), drawn))
    verdict = judge_pair(pair, allowed=None)
    assert verdict.outcome in PASSING, describe(pair, verdict)


def test_a_set_fails_on_one_silent_error_or_if_too_few_are_right():
    assert is_accurate(Counter({RIGHT: 80, NEEDLESS: 10, WARNED: 10, REFUSED: 5}))
    for failing in ({RIGHT: 299, SILENT: 1}, {RIGHT: 89, WARNED: 11}, {RIGHT: 50, REFUSED: 50}):
        assert not is_accurate(Counter(failing))


@pytest.mark.parametrize("walls", ["reflecting", "periodic"])
def test_the_greens_function_agrees_with_finite_volumes(walls):
    source, target = (((low, high), (0, 1), (0, 1)) for low, high in ((0.1, 0.3), (0.4, 0.5)))
    model = bz.Model(
        space={"size": [2, 1, 1], "walls": walls},
        regions={"source": {"box": np.transpose(source)}, "target": {"box": np.transpose(target)}},
        species={"V": {"diffusion": 0.1, "count": 100, "in": "source"}, "Y": {"diffusion": 1}},
        reactions=[{"equation": "V -> 5 Y", "k": 3}, {"equation": "Y ->", "k": 2}],
    )
    times, release = np.array([0.02, 0.1, 1]), Release(((0, 1),), 1500, 0, 3)
    messenger = Messenger(Box((2, 1, 1), walls == "periodic"), release, ((1, source),), 0.1, 1, 2)
    counts = 0.1 * messenger.concentration(((1, target),), times, 120)
    assert counts == pytest.approx(solve(model, "x", times, 800).count("Y", "target"), rel=1e-3)


def test_a_point_source_far_from_the_walls_has_the_concentration_of_free_space():
    """With the range l = sqrt(D / λ), that is c = s exp(-r / l) / (4 π D r)."""
    messenger = Messenger(Box((4, 4, 4)), Release(((0, 1),), 50), point((2, 2, 2)), 0, 10, 250)
    place, end = point((2.003, 2.004, 2)), np.array([1.0])
    exact = 50 * math.exp(-0.005 / 0.2) / (4 * math.pi * 10 * 0.005)
    assert messenger.concentration(place, end, 120) == pytest.approx(exact, rel=1e-3)
    assert messenger.fixed_concentration(place, end) == pytest.approx(exact, rel=1e-3)


def test_an_enzyme_beside_a_source_captures_the_share_that_the_lattice_sum_gives():
    """In a periodic cube, G = (1 / r - 2.837 / L) / (4 π D) + 1 / (λ V), and the share is k G / (1 + k / (λ V))."""
    origin, place = (Placement("", {"at": at}, point(at), 1) for at in ((0.5, 0.5, 0.5), (0.51, 0.5, 0.5)))
    release = Release(((0, 100),), 10)
    messenger = Messenger(Box((1, 1, 1), periodic=True), release, origin.distribution, 0, 10, 10)
    reader = channelling(Dice(1), Scene(messenger, Source(release), origin, place, release.grid([100], 600), 100))
    k = reader.reactions[0]["k"]
    share = k * ((1 / 0.01 - 2.837) / (4 * math.pi * 10) + 1 / 10) / (1 + k / 10)
    assert reader.products[-1] == pytest.approx(1000 * share, rel=2e-3)
