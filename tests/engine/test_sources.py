"""Sources beside their partners: at walls, on surfaces, in a sheet and in a mesh, and when they are switched on."""

import math

import numpy as np
import pytest
from scipy.special import k0
from support import agrees

import brownzyme as bz
from validation.judge import Estimate

D, LOSS, SUPPLY, K, APART = 10.0, 1000.0, 2000.0, 0.05, 0.01
"""The messenger travels sqrt(D / LOSS) = 0.1 um, so only a wall within that distance counts."""
CUBE = [[x, y, z] for x in (0, 2) for y in (0, 2) for z in (0, 2)]
SQUARES = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
BOX, MESH = {"size": 2, "walls": "reflecting"}, {"shape": "mesh", "vertices": CUBE, "faces": SQUARES}


def relay(space, source, reader, equation="R + Y -> R + H", k=K, time=1.0):
    return bz.Model(
        space=space,
        species={
            "E": {"diffusion": 0, "count": 1} | source,
            "R": {"diffusion": 0, "count": 1} | reader,
            "Y": {"diffusion": D},
            "H": {"diffusion": D},
        },
        reactions=[
            {"equation": "E -> E + Y", "k": SUPPLY},
            {"equation": "Y ->", "k": LOSS},
            {"equation": equation, "k": k},
        ],
        run={"time": time, "samples": 2},
    )


def made(model, replicates, **options):
    return Estimate.mean_of(bz.simulate(model, seed=1, replicates=replicates, **options).counts.sel(species="H")[:, -1])


def captured(*distances):
    """Return the captured molecules, by the Green's function of the source and of its images."""
    return SUPPLY * K * sum(math.exp(-r * math.sqrt(LOSS / D)) / (4 * math.pi * D * r) for r in distances)


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize("equation", ["R + Y -> R + H", "R + Y -> R + Y + H"])
@pytest.mark.parametrize(
    ("space", "source", "reader", "distances"),
    [
        (BOX, {"at": [1, 1, 1]}, {"at": [1, 1, 1 + APART / 4]}, [APART / 4]),
        (BOX, {"at": [1, 1, 0.001]}, {"at": [1.003, 1, 0.002]}, [math.hypot(0.003, 0.001), math.hypot(0.003, 0.003)]),
        (BOX, {"at": [1, 1, 0], "on": "wall"}, {"at": [1.004, 1, 0], "on": "wall"}, [0.004] * 2),
        (MESH, {"at": [1, 0.5, 0], "on": "wall"}, {"at": [1.004, 0.5, 0], "on": "wall"}, [0.004] * 2),
    ],
    ids=["free", "beside a wall", "on a wall", "on a mesh"],
)
def test_a_partner_within_its_radius_of_a_source_gets_its_share(space, source, reader, distances, equation, engine):
    # At this step the tested radius is 5 nm.
    model, expected = relay(space, source, reader, equation, time=0.25), captured(*distances) / 4
    assert agrees(made(model, 96, engine=engine, step=1e-5), expected, 0.08 * expected)


def test_a_partner_in_a_sheet_gets_its_share(engine):
    model = relay({"size": [2, 2]}, {"at": [1, 1]}, {"at": [1.0005, 1]}, "R + Y -> R + Y + H", k=0.5, time=0.5)
    expected = 0.5 * SUPPLY * 0.5 * k0(0.0005 * math.sqrt(LOSS / D)) / (2 * math.pi * D)
    assert agrees(made(model, 100, engine=engine), expected, 0.07 * expected)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("space", "source", "reader", "images"),
    [
        (BOX, {"at": [1, 1, 1]}, {"at": [1, 1, 1 + APART]}, 1),
        (BOX, {"at": [1, 1, 1]}, {"at": [1, 1, 1 + APART], "count": 3}, 3),
        (BOX, {"at": [1, 1, 0], "on": "wall"}, {"at": [1 + APART, 1, 0], "on": "wall"}, 2),
    ],
    ids=["free", "three at one point", "on a wall"],
)
def test_a_partner_that_both_senses_and_consumes_has_both_rates(space, source, reader, images, engine):
    sections = relay(space, source, reader, "R + Y -> R + Y + H", time=0.25)._source
    sections["species"]["Q"] = {"diffusion": D}
    sections["reactions"].append({"equation": "R + Y -> R + Q", "k": K / 2})
    counts = bz.simulate(bz.Model(**sections), seed=1, replicates=400, engine=engine).counts[:, -1]
    for name, share in (("H", 1), ("Q", 0.5)):
        ratio = Estimate.mean_of(counts.sel(species=name) / (share * images * captured(APART) / 4))
        # The default step leaves up to 2%, with or without the sensing.
        assert abs(ratio.value - 1) <= 0.02 + 4 * ratio.error <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "factor"),
    [("B + Y + R -> R + H", "B / 250"), ("B + Y -> B + H", "2 * B / (250 + B)"), ("Y -> Y + H", "B / 250")],
)
def test_an_anchored_enzyme_with_a_second_substrate_sees_the_source_beside_it(equation, factor):
    sections = relay(BOX, {"at": [1, 1, 1]}, {"at": [1, 1, 1 + APART]}, time=0.1)._source
    sections["species"]["B"] = {"diffusion": 10 * D, "count": 2000}
    sections["reactions"][-1] = {"equation": equation, "rate": f"{K} * R * Y * {factor}"}
    expected = captured(APART) / 10
    assert agrees(made(bz.Model(**sections), 200), expected, 0.12 * expected)


def test_two_sinks_side_by_side_compete_with_each_other():
    k, apart = 0.25, 0.01
    model = bz.Model(
        space={"size": 1},
        species={
            "R": {"diffusion": 0, "count": 1, "at": [0.5, 0.5, 0.5]},
            "Q": {"diffusion": 0, "count": 1, "at": [0.5 + apart, 0.5, 0.5]},
            "Y": {"diffusion": D, "count": 400},
            "H": {"diffusion": D},
        },
        reactions=[{"equation": "R + Y -> R + H", "k": k}, {"equation": "Q + Y -> Q + H", "k": k}],
        run={"time": 0.25, "samples": 2},
    )
    each = k / (1 + k * (1 / apart - 2.837) / (4 * math.pi * D))
    expected = 400 * -math.expm1(-2 * each * 0.25)
    assert agrees(made(model, 100), expected, 0.07 * expected)


def sensors(reactions, species, time=20.0, **sections):
    """Return a model with a sensor 50 nm from the centre, which is triggered at most once."""
    return bz.Model(
        space={"size": 4, "walls": "reflecting"},
        species={"Y": {"diffusion": 100}, "S": {"diffusion": 0, "count": 1, "at": [2.05, 2, 2]}, "H": {"diffusion": 0}}
        | species,
        reactions=[*reactions, {"equation": "Y ->", "k": 100}, {"equation": "Y + S -> Y + H", "k": 0.2}],
        run={"time": time, "samples": 2},
        **sections,
    )


HITS = 0.2 * math.exp(-0.05) / (4 * math.pi * 100 * 0.05)
"""The chance that one messenger from the centre meets the sensor."""
CENTRE = {"diffusion": 0, "count": 1, "at": [2, 2, 2]}
SUDDEN = {
    "burst": (sensors([{"equation": "V -> 300 Y", "k": 1}], {"V": CENTRE}), 1 - (1 - HITS) ** 300),
    "action": (sensors([], {}, actions=[{"time": 7.3, "add": {"Y": 300}, "at": [2, 2, 2]}]), 1 - (1 - HITS) ** 300),
    "pulse": (
        sensors([{"equation": "-> Y", "rate": "if(time > 7.3 and time < 7.3003, 1e6, 0)", "at": [2, 2, 2]}], {}),
        -math.expm1(-300 * HITS),
    ),
    "channel": (
        sensors(
            [{"equation": "C -> O", "k": 1}, {"equation": "O ->", "k": 3000}, {"equation": "O -> O + Y", "k": 9e5}],
            {"C": CENTRE, "O": {"diffusion": 0}},
        ),
        300 * HITS / (1 + 300 * HITS),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SUDDEN)
def test_a_sudden_release_late_in_a_long_run_triggers_its_sensor(name, engine):
    model, chance = SUDDEN[name]
    assert agrees(made(model, 240, engine=engine), chance, 0.14)


def test_a_run_with_bursts_does_not_depend_on_its_workers():
    one, two = (bz.simulate(SUDDEN["channel"][0], seed=3, replicates=6, workers=n, samples=41) for n in (1, 2))
    assert np.array_equal(one.counts, two.counts) and one.step == two.step


def test_a_first_order_cycle_spreads_exactly_at_one_long_step(engine):
    """The variance is 2 x the integral of the mean diffusion coefficient, which relaxes at the sum of the two rates."""
    model = bz.Model(
        space={"size": 100},
        species={"A": {"diffusion": 4, "count": 20_000, "at": [50, 50, 50]}, "B": {"diffusion": 0.5}},
        reactions=[{"equation": "A <-> B", "k": [3, 1]}],
        run={"time": 1, "samples": 2},
    )
    result = bz.simulate(model, seed=1, engine=engine, step=1.0)
    squares = ((np.concatenate([result.positions(name) for name in "AB"]) - 50) ** 2).sum(axis=1)
    expected = 6 * (0.5 + 3.5 * (0.25 + 0.75 * -math.expm1(-4) / 4))
    assert agrees(Estimate.mean_of(squares), expected, 0.04 * expected)


def test_a_steep_law_beside_a_point_source_states_its_error():
    def findings(distance):
        model = bz.Model(
            space={"size": 2, "walls": "reflecting"},
            species={
                "Y": {"diffusion": 200},
                "S": {"diffusion": 0, "count": 1, "at": [1 + distance, 1, 1]},
                "H": {"diffusion": 0},
            },
            reactions=[
                {"equation": "-> Y", "k": 3e5, "at": [1, 1, 1]},
                {"equation": "Y ->", "k": 200},
                {"equation": "S -> S + H", "rate": "1000 * S * Y^2 / (3000^2 + Y^2)"},
            ],
            run={"time": 0.2},
        )
        return [one.size for one in bz.explain(model).findings if one.cause == "resolution"]

    assert findings(0.02)[0] > 0.1 and not findings(0.8)


def test_a_source_at_the_point_of_its_partner_is_named():
    together = relay(BOX, {"at": [1, 1, 1]}, {"at": [1, 1, 1]})
    assert "point_release" in {one.cause for one in bz.explain(together).findings}
    assert not bz.explain(relay(BOX, {"at": [1, 1, 1]}, {"at": [1, 1, 1.01]})).findings


def test_a_named_engine_says_that_a_law_still_reads_counts():
    model = bz.Model(
        space={"size": 1},
        species={"S": {"diffusion": 10, "count": 20_000}},
        reactions=[{"equation": "S ->", "rate": "if(S > 15000, 1, 0) * S * 0.5"}],
        run={"time": 1},
    )
    assert "reads_counts" in {one.cause for one in bz.explain(model, engine="stepped").findings}


def test_the_forecast_of_a_point_release_starts_from_its_local_concentration():
    species = {"Y": {"diffusion": 100, "count": 300, "at": [2, 2, 2]}, "S": CENTRE | {"at": [2.05, 2, 2]}}
    reactions = bz.explain(sensors([], species, time=0.1)).to_dict()["reactions"]
    assert reactions[1]["expected_events"] == pytest.approx(-math.expm1(-300 * HITS), rel=0.15)


def test_that_forecast_holds_for_a_constant_that_follows_the_time():
    species = {"Y": {"diffusion": 100, "count": 300, "at": [2, 2, 2]}, "R": CENTRE | {"at": [2, 2.05, 2]}}
    model = sensors([{"equation": "R + Y -> R + Y + H", "rate": "if(time < 1, 0.2, 0) * R * Y"}], species, time=0.1)
    assert bz.explain(model).to_dict()["reactions"][0]["expected_events"] == pytest.approx(300 * HITS, rel=0.15)


def test_the_forecast_of_two_releases_holds_the_local_concentration_of_each():
    """Two Gaussian clouds at the distances r and s give the integral of k N M G(r, t) G(s, t) over the time."""
    model = bz.Model(
        space={"size": 4, "walls": "reflecting"},
        species={
            "X": {"diffusion": 100, "count": 300, "at": [1.9, 2, 2]},
            "Y": {"diffusion": 100, "count": 300, "at": [2.1, 2, 2]},
            "S": CENTRE,
            "H": {"diffusion": 0},
        },
        reactions=[{"equation": "S + X + Y -> S + X + Y + H", "k": 1e-3}],
        run={"time": 0.002},
    )
    expected = 1e-3 * 300**2 / (4 * math.pi * 100) ** 3 * (4 * 100 / (2 * 0.1**2)) ** 2
    assert bz.explain(model).to_dict()["reactions"][0]["expected_events"] == pytest.approx(expected, rel=0.3)
