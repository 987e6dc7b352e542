"""Only the reactions that a gradient can reach get the treatment for gradients."""

import math

import numpy as np
import pytest

import brownzyme as bz
from brownzyme._runs.plan import Plan

SPOT = {"spot": {"box": [[0, 0, 0], [0.3, 0.3, 0.3]]}}
NUCLEUS = {"nucleus": {"box": [[0.2, 0.2, 0.2], [0.7, 0.7, 0.7]], "membrane": {}}}
ENZYME = [
    {"name": "saturating", "equation": "S -> P", "rate": "0.5 * E * S / (300 + S)"},
    {"name": "binding", "equation": "P + Q -> R", "k": 0.002},
]
COUNTS = {"S": 900, "E": 200, "P": 0, "Q": 500, "R": 0, "X": 0, "Y": 100, "Z": 0}


def model(*reactions, regions=SPOT, actions=None, **changed):
    species = {name: {"diffusion": 1, "count": count} | changed.get(name, {}) for name, count in COUNTS.items()}
    sections = {"reactions": [*ENZYME, *reactions], "regions": regions, "actions": actions, "run": {"time": 2}}
    return bz.Model(space={"size": 1, "walls": "reflecting"}, species=species, **sections)


def channels(model):
    return Plan(model._system, "stepped", "matched").fits.mechanism.channels


def nonuniform(model):
    return {channel.reaction.name for channel in channels(model) if channel.is_nonuniform}


def source(product):
    return {"name": "source", "equation": f"-> {product}", "k": 1000, "in": "spot"}


CAPTURE = {"name": "capture", "equation": "X + Y -> Z", "k": 0.01}


@pytest.mark.parametrize(
    ("built", "expected"),
    [
        (model(), set()),
        (model(source("X"), CAPTURE), {"source", "capture"}),
        (model(source("Q")), {"source", "binding"}),
        (model(source("E")), {"source", "saturating", "binding"}),
        (model(source("R")), {"source"}),
        (model(S={"in": "spot"}), {"saturating", "binding"}),
        (model(regions=NUCLEUS), set()),
        (model(regions={"nucleus": NUCLEUS["nucleus"] | {"membrane": {"Q": 0.1}}}), {"binding"}),
        (model(actions=[{"time": 1, "add": {"Q": 50}, "in": "spot"}]), {"binding"}),
        (model(actions=[{"time": 1, "convert": {"Y": "E"}}], Y={"in": "spot"}), {"saturating", "binding"}),
        (model({"name": "adsorption", "equation": "Q -> X", "k": 0.1}, X={"on": "wall"}), {"adsorption", "binding"}),
    ],
)
def test_a_gradient_spreads_only_downstream(built, expected):
    assert nonuniform(built) == expected


def test_an_unrelated_local_source_changes_no_other_reaction():
    def described(built):
        reactions = bz.explain(built, engine="stepped", step=1e-3).to_dict()["reactions"][:2]
        return [{key: one[key] for key in ("method", "contacts", "radii", "neighbours", "errors")} for one in reactions]

    for alone, beside in zip(described(model()), described(model(source("X"), CAPTURE)), strict=True):
        assert beside["method"] == alone["method"]
        assert beside["contacts"] == alone["contacts"]
        assert beside["radii"] == pytest.approx(alone["radii"], rel=1e-4)
        assert beside["errors"] == pytest.approx(alone["errors"], rel=0.02, abs=1e-6)
        assert [one["neighbour"] for one in beside["neighbours"]] == [one["neighbour"] for one in alone["neighbours"]]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("engine", ["stepped", "hybrid"])
@pytest.mark.parametrize(
    "built", [model(source("X"), CAPTURE), model(regions=NUCLEUS)], ids=["beside a source", "in two compartments"]
)
def test_uniform_reactions_keep_their_rates_in_a_model_with_other_structure(built, engine):
    replicates = 24
    result = bz.simulate(built, engine=engine, replicates=replicates, seed=1, samples=3)
    expected = bz.simulate(built, engine="ode", samples=3).counts.isel(replicate=0, time=-1)
    for name in ("S", "R"):
        counts = result.counts.sel(species=name).isel(time=-1).values
        moved = abs(float(expected.sel(species=name)) - COUNTS[name])
        noise = 4 * np.std(counts, ddof=1) / math.sqrt(replicates)
        assert counts.mean() == pytest.approx(float(expected.sel(species=name)), abs=0.02 * moved + noise)
    assert not [one for one in result.findings if not one.is_note and one.reaction in ("saturating", "binding")]
