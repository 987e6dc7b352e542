"""A warning has about the size of its error, and a right run has none."""

import math

import pytest
from support import ROOT

import brownzyme as bz
from validation.references.continuum import solve
from validation.tools.harness import cube


def sizes(result, *causes):
    return [finding.size for finding in result.findings if finding.cause in causes]


def size_for(result, species):
    """Return the size of the largest finding that moves a species."""
    return max((finding.size for finding in result.findings if species in finding.species), default=0.0)


@pytest.mark.slow
def test_a_count_that_an_error_moves_much_further_than_the_rate_is_named():
    species = {"S": {"count": 40, "diffusion": 0.025}, "P": 0}
    law = "20 * S / (1 + S / 200 + (S / 400)^2)"
    model = cube(0.5, species, [("S -> P", law)], 0.2, "reflecting")
    ours, exact = (bz.simulate(model, engine=engine, replicates=500, seed=1) for engine in ("auto", "ssa"))
    real = float(ours.counts.sel(species="S")[:, -1].mean() / exact.counts.sel(species="S")[:, -1].mean()) - 1
    (rate,) = (one.size for one in ours.findings if one.cause == "slow_diffusion" and one.direction == -1)
    (count,) = sizes(ours, "amplified")
    assert rate < real / 2 < count < 2 * real


def test_the_neighbours_of_a_law_in_a_channel_span_its_length():
    model = bz.load(ROOT / "validation/cases/morphogen.toml")
    (read,) = (read for reaction in bz.explain(model).to_dict()["reactions"] for read in reaction["neighbours"])
    assert read["neighbour"] == 12 and 2 * read["resolution"] == pytest.approx(12, rel=0.3)


@pytest.mark.parametrize(("law", "endless"), [("log(1 + A)", False), ("A * sqrt(A)", False), ("A^2", True)])
def test_a_start_at_one_point_is_warned_of_only_if_its_equation_has_no_solution(law, endless):
    model = cube(3, {"A": {"count": 500, "at": [1, 1, 1]}}, [("A ->", f"0.01 * {law}")], 1)
    assert bool(sizes(bz.explain(model), "point_release")) == endless


def test_a_law_that_is_flat_at_its_few_molecules_is_not_warned_of():
    def warnings(constant):
        reactions = [("-> P", f"100 / (1 + (S / {constant})^4)"), ("S ->", 5.0)]
        regions = {"corner": {"box": [[0, 0, 0], [0.5, 0.5, 0.5]]}}
        model = cube(2, {"S": {"count": 4, "in": "corner"}, "P": 0}, reactions, 0.2, regions=regions)
        return sizes(bz.explain(model), "resolution")

    assert warnings(0.4) and not warnings(40)


def test_a_product_that_leaves_quickly_does_not_shorten_the_step():
    def step(diffusion):
        species = {"S": {"count": 1000, "diffusion": 0.01}, "P": {"diffusion": diffusion}}
        return bz.explain(cube(1, species, [("S -> P", "S / (1 + S / 1000)")], 5, "absorbing")).to_dict()["step"]

    assert step(100) == step(0.01)


def test_an_early_sample_that_shows_smoluchowskis_transient_is_named():
    species = {name: {"count": 1000, "diffusion": 0.06} for name in "AB"} | {"P": 0}
    model = cube(1, species, [("A + B -> P", 0.003)], 0.1)
    ours, exact = (bz.simulate(model, engine=engine, replicates=200, seed=1) for engine in ("auto", "ode"))
    real = float(ours.counts.sel(species="P")[:, 1].mean() / exact.counts.sel(species="P")[0, 1]) - 1
    (transient,) = (one for one in ours.findings if one.cause == "initial_transient")
    assert "P" in transient.species and transient.direction == 1
    size = transient.size
    assert real > 0.05 and real / 2 < size < 3 * real


def against_the_equation(model, coordinates, species, sample, replicates, region=None):
    """Return a count over the equation's, less 1, and the result."""
    result = bz.simulate(model, replicates=replicates, seed=1)
    counts = (result.region_counts.sel(region=region) if region else result.counts).sel(species=species)[:, sample]
    return float(
        counts.mean() / solve(model, coordinates, [float(counts.time)], 200).count(species, region)[0]
    ) - 1, result


def ball(radius, species, reactions, time, samples, spot=0.5):
    regions = {"spot": {"sphere": {"radius": spot}}}
    space, run = {"shape": "sphere", "radius": radius}, {"time": time, "samples": samples}
    return bz.Model(space=space, regions=regions, species=species, reactions=reactions, run=run)


@pytest.mark.slow
def test_a_steep_law_finds_a_spot_of_fewer_molecules_than_it_reads():
    species = {"S": {"count": 50, "in": "spot", "diffusion": 0.2}, "P": {"diffusion": 1}}
    model = ball(2.5, species, [{"equation": "S -> P", "rate": "1500 * S^8 / (15^8 + S^8)"}], 1, 11)
    real, result = against_the_equation(model, "r", "P", -1, 8)
    assert -0.8 < real < 0 and max(sizes(bz.explain(model), "resolution")) > -real / 3
    assert size_for(result, "P") > -real / 2


@pytest.mark.slow
def test_a_steep_law_in_a_pulse_is_neither_capped_nor_silently_blurred():
    species = {"S": {"diffusion": 30, "count": 360, "at": [0, 0, 0]}, "E": {"diffusion": 0.1, "count": 200}}
    reactions = [{"equation": "E + S -> E + P", "rate": "300 * E * S^8 / (6^8 + S^8)"}]
    model = ball(4, species | {"P": {"diffusion": 0}}, reactions, 0.012, 5)
    (early, result), late = (against_the_equation(model, "r", "P", sample, 24) for sample in (1, 4))
    assert early < 1  # it is 3.5 while the law stays capped at the range that was foreseen
    assert late[0] / 2 < size_for(result, "P") < 4 * late[0]


def test_immobile_molecules_are_read_from_enough_neighbours_not_to_sort_themselves():
    model = cube(2, {"S": {"count": 1200, "diffusion": 0}, "P": 0}, [("S -> P", "270 * S / (40 + S)")], 0.8)
    left = [
        bz.simulate(model, engine=e, replicates=20, seed=1).counts.sel(species="S")[:, -1].mean()
        for e in ("auto", "ssa")
    ]
    assert left[0] < 1.5 * left[1]  # from the nearest neighbour, three times as many are left


def test_a_layer_thinner_than_the_spacing_of_its_molecules_is_warned_of():
    regions = {"layer": {"box": [[0, 0, 0], [0.02, 1, 1]]}}
    reactions = [{"equation": "S -> P", "rate": "S / (1 + S / 1200)", "in": "layer"}]
    model = cube(1, {"S": {"count": 1200, "diffusion": 0}, "P": 0}, reactions, 3, "reflecting", regions=regions)
    real, result = against_the_equation(model, "x", "S", -1, 60, "layer")
    assert real > 0.5 and real / 2 < size_for(result, "S") < 4 * real


def test_a_reactant_that_is_taken_from_beyond_a_reactions_region_is_foreseen():
    def error(depth):
        reactions = [{"equation": "S -> P", "rate": "50", "in": "layer"}]
        regions = {"layer": {"box": [[0, 0, 0], [depth, 2, 2]]}}
        model = cube(2, {"S": {"count": 800, "diffusion": 0}, "P": 0}, reactions, 1, "reflecting", regions=regions)
        return bz.explain(model).to_dict()["reactions"][0]["errors"]["resolution"]

    assert error(0.05) > 0.9 and error(1.5) < 0.1


def test_growth_that_amplifies_an_error_gets_a_shorter_step():
    def error(seeds):
        model = cube(2, {"A": 10_000, "B": seeds}, [("A + B -> 2 B", 0.005)], 1.5)
        return bz.explain(model).to_dict()["reactions"][0]["errors"]["step"]

    assert error(100) < 0.0015 < error(10_000)


def test_a_law_that_is_steep_only_where_its_immobile_molecules_lie_warns_that_they_sort_themselves():
    law = "302 * (S / 1420) * (1 + S / 1420)^3 / (50 + (1 + S / 1420)^4)"
    model = bz.Model(
        space={"shape": "sphere", "radius": 1.52},
        regions={"site": {"sphere": {"radius": 0.716}}},
        species={"S": {"diffusion": 0, "count": 3398, "in": "site"}, "P": {"diffusion": 1}},
        reactions=[{"equation": "S -> P", "rate": law}],
        run={"time": 60},
    )
    result = bz.simulate(model, replicates=4, seed=1)
    missed = result.counts.sel(species="S")[:, -1].mean() / solve(model, "r", [60], 200).count("S")[-1] - 1
    stated = sum(sizes(result, "fit", "step", "crowding", "slow_diffusion", "boundary", "resolution"))
    assert sizes(result, "slow_diffusion") and missed / 2 < stated < 2 * missed


@pytest.mark.slow
def test_an_enzyme_that_reads_its_own_depletion_zone_is_warned_of():
    model = bz.Model(
        space={"shape": "sphere", "radius": 2.845},
        regions={"site": {"sphere": {"radius": 1.44}}},
        species={
            "S": {"diffusion": 4.63, "count": 2199},
            "E": {"diffusion": 0, "count": 14, "in": "site"},
            "P": {"diffusion": 0.035},
        },
        reactions=[
            {"equation": "E + S -> E + P", "rate": "36 * E * S / 2.86 * (1 + S / 2.86)^3 / (50 + (1 + S / 2.86)^4)"}
        ],
        run={"time": 0.368, "samples": 2},
    )
    result = bz.simulate(model, replicates=64, seed=1)
    missed = result.counts.sel(species="P")[:, -1].mean() / solve(model, "r", [0.368], 200).count("P")[-1] - 1
    assert missed / 2 < max(sizes(result, "slow_diffusion")) < 2 * missed


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("diffusion", [0, 1e-7])
@pytest.mark.parametrize("corner", [[0.01, 10, 10], [0.3, 0.3, 10]], ids=["layer", "thread"])
def test_a_steep_law_that_a_thin_region_hides_from_its_rule_is_warned_of(corner, diffusion):
    level = 5000 / math.prod(corner)
    model = bz.Model(
        space={"size": 10, "walls": "reflecting"},
        regions={"home": {"box": [[0, 0, 0], corner]}},
        species={"S": {"diffusion": diffusion, "count": 5000, "in": "home"}},
        reactions=[{"equation": "S ->", "rate": f"{level} / (1 + ({level} / S)^8)"}],
        run={"time": 1},
    )
    result = bz.simulate(model, seed=1)
    # With s = S / level, the equation gives t = 1 - s + (s^-7 - 1) / 7, and so 1,165 events.
    missed = 1165 / max(5000 - result.counts[0, -1, 0].item(), 1) - 1
    assert size_for(result, "S") >= min(missed, 3) / 2 > 0.1


def test_the_early_excess_of_a_time_dependent_pair_is_sized_by_its_constant_at_that_time():
    species = {
        "L": {"diffusion": 0.01, "count": 11_000},
        "R": {"diffusion": 0.5, "count": 150},
        "C": {"diffusion": 0.5},
    }
    reactions = [{"equation": "L + R -> C", "k": "if(time < 0.0001, 0.04, 0.005)"}]
    model = bz.Model(space={"size": 1}, species=species, reactions=reactions, run={"time": 0.002})
    result = bz.simulate(model, replicates=40, seed=1)
    excess = result.counts.sel(species="C")[:, 1].mean().item() / (0.04 * 11_000 * 150 * 2e-5) - 1
    assert 1 < excess < 1.5 * size_for(result, "C") < 3 * excess


def test_a_dense_reversible_pair_does_not_drive_the_step_to_nothing():
    species = {"A": {"diffusion": 1, "count": 1000}, "B": {"diffusion": 1, "count": 1000}, "C": {"diffusion": 1}}
    model = bz.Model(space={"size": 100}, species=species, reactions=[{"equation": "A + B <-> C", "k": [50, 0.05]}])
    result = bz.simulate(model, time=200, samples=2001, seed=1)
    assert result.step > 0.01 and sizes(result, "crowding", "initial_transient")
    assert result.counts.sel(species="C")[0, 1000:].mean() == pytest.approx(382, abs=30)


def test_immobile_molecules_on_a_plane_do_not_count_as_a_dense_cluster():
    species = {"A": {"diffusion": 0, "count": 200, "in": "plane"}, "B": {"diffusion": 2, "count": 1000}}
    regions, reactions = {"plane": {"box": [[5, 0, 0], [5.001, 100, 100]]}}, [{"equation": "A + B ->", "k": 10}]
    model = bz.Model(space={"size": 100}, regions=regions, species=species, reactions=reactions, run={"time": 1000})
    assert bz.simulate(model, seed=1).step > 0.01
