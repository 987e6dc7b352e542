"""Small forms of `validation/studies/surfaces.py`, and models against finite volumes, all at the default settings."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from support import ROOT, agrees

import brownzyme as bz
from validation.judge import Estimate
from validation.references import shells
from validation.studies import surfaces as cases
from validation.tools.harness import rate_over_law


@pytest.mark.slow
@pytest.mark.parametrize("stepped", [False, True])
def test_molecules_spread_over_a_sphere_and_fill_a_capsule_and_a_box_uniformly(stepped):
    assert agrees(*cases.mean_cosine(0.3, 100_000, stepped), 0.006)
    for space in (cases.CAPSULE, cases.BOX):
        assert agrees(*cases.share_at_the_ends(space, 20_000, stepped), 0.014)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(("site", "biot"), [("sphere", 0.1), ("sphere", 10), ("face of a slab", 1000)])
def test_adsorption_follows_the_robin_solution(site, biot):
    """A thin layer would be 4% slow in the first case, since a grazing ray stays beside a curved wall."""
    for _, found, exact in cases.adsorbed(site, biot, 12):
        assert agrees(found, exact, 0.01)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("kind", ["adsorption", "receptors", "pair"])
@pytest.mark.parametrize(("site", "step"), [("capsule", None), ("box", 0.01), ("outside a nucleus", 0.005)])
def test_an_equilibrium_is_exact_at_short_and_long_steps(kind, site, step):
    found, exact = cases.equilibrium(site, kind, step, 6)
    assert agrees(found, exact, 0.03 * exact)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["adsorption", "receptors", "pair"])
def test_the_hybrid_engine_has_the_same_equilibrium(kind):
    found, exact = cases.equilibrium("outside a box", kind, 0.005, 4, engine="hybrid")
    assert agrees(found, exact, 0.04 * exact)


@pytest.mark.slow
@pytest.mark.parametrize("receptors", [30, 1000])
def test_receptors_capture_at_berg_and_purcells_rate(receptors):
    found, exact = cases.capture(receptors, 2)
    assert found.value == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    ("scheme", "ratio", "replicates"),
    [("catalyst", 1, 4), ("catalyst, from the start", 1, 80), ("catalyst, in a cycle", 1, 4), ("both used up", 0.2, 4)],
)
def test_a_pair_on_a_surface_has_its_stated_constant(scheme, ratio, replicates):
    assert agrees(cases.pair_constant(scheme, ratio, replicates), 1, 0.025)


def test_a_pair_in_a_sheet_has_its_stated_constant():
    assert agrees(cases.pair_constant("catalyst", 0.6, 4, sheet=True), 1, 0.025)


@pytest.mark.slow
def test_a_pair_that_is_switched_on_late_has_no_depletion_zone():
    sections = cases.pair_model("catalyst, from the start", 0.4)._source
    reactions, time = [{"equation": "A + B -> B + P", "k": "if(time > 10, 0.08, 0)"}], 10.3
    model = bz.Model(**sections | {"reactions": reactions, "run": {"time": time}})
    made = bz.simulate(model, replicates=60, seed=1).counts.sel(species="P")[:, -1]
    assert agrees(Estimate.mean_of(made), 500 * -math.expm1(-0.08 * 500 / (4 * math.pi) * 0.3), 8)


def test_a_pair_that_segregates_is_warned_of_with_its_size():
    model = cases.pair_model("both used up", 5)
    lost = 1 - rate_over_law(model, replicates=4).value
    warned = sum(finding.size for finding in bz.explain(model).findings)
    assert 0.04 < lost < warned < 4 * lost


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("law", ["Michaelis-Menten", "Hill 4"])
@pytest.mark.parametrize("level", [0.03, 1, 30])
def test_a_law_on_a_membrane_has_its_rate(law, level):
    assert agrees(cases.law_on_a_membrane(law, level, 4), 1, 0.035)


CORE = {"core": {"sphere": {"radius": 0.6}, "membrane": {}}, "cap": {"box": [[0.3, -2, -2], [2, 2, 2]]}}
ACROSS = {"from": "outside", "to": "inside"}


def around_a_core(reactions, time, **species):
    listed = {"L": {"diffusion": 5, "count": 3000, "outside": "core"}}
    listed |= {name: {"diffusion": 0.05, "on": "core"} | entry for name, entry in species.items()}
    return bz.Model(
        space=cases.SPHERE, regions=CORE, species=listed, reactions=reactions, run={"time": time, "samples": 5}
    )


MODELS = {
    "a saturable pump in a patch": around_a_core(
        [{"equation": "L + T -> L + T", "rate": "20 * T * L / (300 + L)"} | ACROSS], 1, T={"count": 150, "in": "cap"}
    ),
    "a channel": around_a_core([{"equation": "L + T <-> L + T", "k": [0.02, 0.01]} | ACROSS], 1, T={"count": 200}),
    "a ligand that hops between crowded receptors": around_a_core(
        [
            {"equation": "L + R -> C", "k": 0.03, "from": "outside"},
            {"equation": "C -> D + L", "k": 10, "to": "outside"},
            {"equation": "D -> R", "k": 10},
        ],
        0.3, R={"count": 3000}, C={}, D={},
    ),
    "two receptors that pass a ligand between them": around_a_core(
        [
            {"equation": "L + R <-> C", "k": [0.05, 2000], "from": "outside"},
            {"equation": "L + Q <-> D", "k": [0.01, 5], "from": "outside"},
        ],
        0.1, R={"count": 2000}, Q={"count": 1000}, C={}, D={},
    ),
    "a quick cycle of adsorption": around_a_core(
        [
            {"equation": "L -> M", "k": 30, "from": "outside"},
            {"equation": "M -> N", "k": 100},
            {"equation": "N -> L", "k": 100, "to": "outside"},
        ],
        0.1, M={}, N={},
    ),
    "a law of a density and a concentration": around_a_core(
        [{"equation": "R -> C", "rate": "R * L / (L + 4 * C + 500)", "from": "outside"}], 2, R={"count": 1500}, C={}
    ),
    "a permeable raft in a disc": bz.Model(
        space={"shape": "disc", "radius": 2},
        regions={"raft": {"disc": {"radius": 1}, "membrane": {"A": {"in": 2, "out": 0.5}}}},
        species={
            "A": {"diffusion": 1, "count": 3000, "outside": "raft"},
            "E": {"diffusion": 0.1, "density": 30, "in": "raft"},
            "P": {"diffusion": 1},
        },
        reactions=[{"equation": "A + E -> P + E", "rate": "10 * E * A / (200 + A)"}],
        run={"time": 2, "samples": 5},
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_model_lies_on_its_reaction_diffusion_equation(name):
    model = MODELS[name]
    result = bz.simulate(model, replicates=12, seed=1)
    answer = shells.solve(model, result.counts.time.values[1:], tolerance=1e-4)
    for region in (None, *model._system.space.regions):
        counts = result.region_counts.sel(region=region) if region else result.counts
        for species in model.species:
            found = Estimate.mean_of(counts.sel(species=species)[:, 1:].mean("time"))
            right = answer.count(species, region).mean()
            assert found.value == pytest.approx(right, abs=0.01 * right + 4 * found.error + 1e-6), (species, region)


def test_the_finite_volumes_give_the_robin_solution():
    species = {"L": {"diffusion": 1, "count": 1000}, "M": {"diffusion": 0.1, "on": "wall"}}
    model, times = (
        bz.Model(space=cases.SPHERE, species=species, reactions=[{"equation": "L -> M", "k": 10}]),
        [0.01, 0.1],
    )
    np.testing.assert_allclose(shells.solve(model, times).count("M") / 1000, cases.robin(True, 10, times), rtol=5e-3)


@pytest.mark.slow
def test_a_face_and_the_whole_wall_react_only_on_that_face():
    species = {"W": {"diffusion": 2, "count": 1300, "on": "wall"}, "F": {"diffusion": 0.5, "count": 150, "on": "x-"}}
    species |= {"L": {"diffusion": 10, "count": 600}, "P": {"diffusion": 0, "on": "wall"}}
    for reaction, events in (
        ({"equation": "W + F -> W + P", "k": 0.002}, 150 * -math.expm1(-0.2)),
        ({"equation": "W -> W + P", "k": 1, "on": "x-"}, 150),
        ({"equation": "L -> P", "k": 0.1, "on": "x-"}, 600 * -math.expm1(-0.05)),
    ):
        result = bz.simulate(
            bz.Model(space=cases.BOX, species=species, reactions=[reaction]), time=1, replicates=150, seed=1
        )
        assert agrees(Estimate.mean_of(result.counts.sel(species="P")[:, -1]), events, 0.07 * events)
        assert not result.positions("P")[:, 0].round(9).any()


def uptake(law):
    species = {"A": {"diffusion": 1, "count": 2523}}
    reactions = [{"equation": "A ->", "rate": law, "on": "wall"}]
    return bz.Model(space=cases.SPHERE, species=species, reactions=reactions, run={"time": 0.6})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::brownzyme.AccuracyWarning")
@pytest.mark.parametrize("law", ["300 * A / (6 + A)", "300 * A / (60 + A)", "600 * A / (300 + A)"])
def test_an_uptake_that_drains_its_surface_is_right_or_warned_of(law):
    model = uptake(law)
    result = bz.simulate(model, replicates=10, seed=1)
    found = Estimate.mean_of(2523 - result.counts.sel(species="A")[:, -1])
    right = 2523 - shells.solve(model, [0.6], 24).count("A")[-1]
    named = [one.size for one in result.findings if "A" in one.species and one.cause != "amplified"]
    assert abs(found.value - right) < (0.01 + max(named, default=0)) * right + 4 * found.error
    assert found.value == pytest.approx(right, rel=0.08)


@pytest.mark.slow
def test_adsorption_on_a_permeable_membrane_has_its_rate():
    model = bz.Model(
        space={"size": 1, "walls": "reflecting"},
        regions={"half": {"box": [[0, 0, 0], [0.5, 1, 1]], "membrane": {"A": 10}}},
        species={"A": {"diffusion": 1, "count": 8000}},
        reactions=[{"equation": "A ->", "k": 5, "on": "half", "from": "outside"}],
        run={"time": 0.1},
    )
    # Finite volumes along x: the membrane joins the two middle cells, and the landing drains the outer one.
    cells = 400
    width, middle = 1 / cells, cells // 2
    links = np.full(cells - 1, 1 / width**2)
    links[middle - 1] = 1 / (width / 10 + width**2)
    rates = np.diag(links, 1) + np.diag(links, -1)
    rates -= np.diag(rates.sum(axis=0) + (np.arange(cells) == middle) * 5 / width)
    right = 8000 * (1 - expm(0.1 * rates).sum() / cells)
    counts = bz.simulate(model, replicates=4, seed=1).counts.sel(species="A")[:, -1]
    assert float(8000 - counts.mean()) == pytest.approx(right, abs=0.01 * right + 4 * math.sqrt(right / 4))


def test_an_absorbing_patch_takes_a_step_that_resolves_its_rim():
    def patch(radius):
        return bz.Model(
            space=cases.SPHERE,
            regions={"patch": {"sphere": {"centre": [1, 0, 0], "radius": radius}}},
            species={"A": {"diffusion": 1, "count": 3000}},
            reactions=[{"equation": "A ->", "k": 1000, "on": "wall", "in": "patch"}],
            run={"time": 0.1},
        )

    steps = [bz.simulate(patch(radius), seed=1).step for radius in (0.2, 3)]
    assert math.sqrt(2 * steps[0]) < 0.2 / 20
    assert steps[0] < steps[1], "a patch that covers the whole wall has no rim"


@pytest.mark.filterwarnings("ignore::brownzyme.AccuracyWarning")
def test_a_fast_reversible_pair_keeps_a_useful_step_and_its_equilibrium():
    species = {name: {"diffusion": 0.1, "count": 1000, "on": "wall"} for name in "ABC"}
    reactions = [{"equation": "A + B <-> C", "k": [0.6, 30]}]
    model = bz.Model(space=cases.SPHERE, species=species, reactions=reactions, run={"time": 0.5})
    result = bz.simulate(model, replicates=4, seed=1)
    half = 30 / 0.6 * 4 * math.pi / 2
    free = math.sqrt(half**2 + 4000 * half) - half
    assert result.step > 1e-6
    assert float(result.counts.sel(species="A")[:, 30:].mean()) == pytest.approx(free, rel=0.02)


@pytest.mark.filterwarnings("ignore::brownzyme.AccuracyWarning")
def test_a_reversible_pair_that_starts_too_fast_is_warned_of_with_its_size():
    model = bz.Model(
        space={"shape": "disc", "radius": 3.9},
        species={"A": {"diffusion": 0.0706, "count": 427}, "C": {"diffusion": 0.303}},
        reactions=[{"equation": "2 A <-> C", "k": [0.609, 0.639]}],
        run={"time": 0.42},
    )
    result = bz.simulate(model, replicates=20, seed=1)
    first = [one.counts.sel(species="C")[:, 1].mean() for one in (result, bz.simulate(model, engine="ode"))]
    (size,) = (one.size for one in result.findings if one.cause == "initial_transient")
    assert 0.5 < size / (first[0] / first[1] - 1) < 2


def test_the_polarity_switch_warns_of_its_slow_diffusion():
    (finding,) = bz.explain(bz.load(ROOT / "examples/polarity.toml")).findings
    assert finding.cause == "slow_diffusion"
    assert 0.02 < finding.size < 0.08, "its M is 4% below the equation's"


def test_a_fast_pair_keeps_its_rate_while_its_constant_oscillates():
    """Earlier constants then account for over half of the depletion zone.

    The pair was 18% too slow without them all.
    """
    species = {"A": {"diffusion": 0.1, "count": 400}, "E": {"diffusion": 0.1, "count": 30}, "P": {"diffusion": 0.1}}
    reaction = {"equation": "A + E -> E + P", "k": "0.4 * (1 + 0.5 * sin(300 * time))"}
    model = bz.Model(space={"size": [4, 4]}, species=species, reactions=[reaction], run={"time": 1.5, "samples": 3})
    left = Estimate.mean_of(bz.simulate(model, replicates=30, seed=1, step=2e-4).counts.sel(species="A")[:, -1])
    exponent = 0.4 * 30 / 16 * (1.5 + 0.5 * (1 - math.cos(450)) / 300)
    assert agrees(Estimate(math.log(400 / left.value) / exponent, left.error / left.value / exponent), 1, 0.08)
