"""A warning has about the size of its error, and a right run has none."""

import re

import pytest
from harness import cube
from support import ROOT

import brownzyme as bz


def sizes(result, pattern):
    return [float(size) / 100 for line in result.warnings for size in re.findall(pattern, line)]


def test_a_count_that_an_error_moves_much_further_than_the_rate_is_named():
    species = {"S": {"count": 40, "diffusion": 0.025}, "P": 0}
    law = "20 * S / (1 + S / 200 + (S / 400)^2)"
    model = cube(0.5, species, [("S -> P", law)], 0.2, "reflecting")
    ours, exact = (bz.simulate(model, engine=engine, replicates=500, seed=1) for engine in ("auto", "ssa"))
    real = float(ours.counts.sel(species="S")[:, -1].mean() / exact.counts.sel(species="S")[:, -1].mean()) - 1
    (rate,), (count,) = sizes(ours, r"([\d.]+)% \(slow diffusion\)"), sizes(ours, r"move S by (\d+)%")
    assert rate < real / 2 < count < 2 * real


def test_the_neighbours_of_a_law_in_a_channel_span_its_length():
    model = bz.load(ROOT / "validation/cases/morphogen.toml")
    (read,) = (read for reaction in bz.explain(model).to_dict()["reactions"] for read in reaction["neighbours"])
    assert read["neighbour"] == 12 and 2 * read["resolution"] == pytest.approx(12, rel=0.3)


@pytest.mark.parametrize(("law", "endless"), [("log(1 + A)", False), ("A * sqrt(A)", False), ("A^2", True)])
def test_a_start_at_one_point_is_warned_of_only_if_its_equation_has_no_solution(law, endless):
    model = cube(3, {"A": {"count": 500, "at": [1, 1, 1]}}, [("A ->", f"0.01 * {law}")], 1)
    assert any("start at one point" in line for line in bz.explain(model).warnings) == endless


def test_a_law_that_is_flat_at_its_few_molecules_is_not_warned_of():
    def warnings(constant):
        reactions = [("-> P", f"100 / (1 + (S / {constant})^4)"), ("S ->", 5.0)]
        regions = {"corner": {"box": [[0, 0, 0], [0.5, 0.5, 0.5]]}}
        model = cube(2, {"S": {"count": 4, "in": "corner"}, "P": 0}, reactions, 0.2, regions=regions)
        return [line for line in bz.explain(model).warnings if "resolution" in line]

    assert warnings(0.4) and not warnings(4)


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
    (size,) = sizes(ours, r"too fast at first .* move P by (\d+)%, 0.001 s")
    assert real > 0.05 and real / 2 < size < 3 * real


def test_a_spot_of_fewer_molecules_than_a_steep_law_reads_is_warned_of():
    species = {"S": {"count": 50, "in": "spot", "diffusion": 0.2}, "P": 0}
    regions = {"spot": {"sphere": {"centre": [2, 2, 2], "radius": 0.5}}}
    model = cube(4, species, [("S -> P", "1500 * S^8 / (15^8 + S^8)")], 30, regions=regions)
    assert max(sizes(bz.explain(model), r"([\d.]+)% \(resolution\)")) > 0.9


def test_growth_that_amplifies_an_error_gets_a_shorter_step():
    def error(seeds):
        model = cube(2, {"A": 10_000, "B": seeds}, [("A + B -> 2 B", 0.005)], 1.5)
        return bz.explain(model).to_dict()["reactions"][0]["errors"]["step"]

    assert error(100) < 0.0015 < error(10_000)
