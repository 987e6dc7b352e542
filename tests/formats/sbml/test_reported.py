"""Valid files load, and what they define is reported in the right units."""

import io
import math
import re
import tomllib

import numpy as np
import pytest
from support import FILES, ROOT, shown

import brownzyme as bz
from brownzyme._cli.main import main
from validation.tools.harness import cube

pytest.importorskip("antimony")


def antimony(tmp_path, text, **options):
    (tmp_path / "model.ant").write_text(text, "utf-8")
    return bz.load(tmp_path / "model.ant", **options)


def left(model):
    counts = bz.simulate(model, engine="ode", time=1).counts.sel(species="A")[0]
    return float(10 * counts[-1] / counts[0])


@pytest.mark.parametrize(
    "name", ["curly-quotes", "looks-like-toml", "uncertainty", "infinite-parameter", "block-comment"]
)
def test_a_valid_file_runs(name):
    model = bz.load(FILES / f"{name}.ant", molecules=100)
    reversible = 10 * (0.2 + 0.5 * math.exp(-0.7)) / 0.7
    assert left(model) == pytest.approx(reversible if name == "block-comment" else 10 * math.exp(-0.5))
    assert bz.Model(**tomllib.loads(model.to_toml()))._system == model._system
    assert bz.simulate(model, time=1, seed=1).counts[0, -1].sum() == 100


@pytest.mark.parametrize(
    "text",
    [
        "J: A -> B; k*A; A = 10 /* one\n two */ B = 0; k = 0.5",
        "J: A -> /* one\n two */ B; k * /*\n\n*/ A\nA = 10; B = 0; k = 0.5",
        'J: A -> B; k*A; A = 10; B = 0; k = 0.5\nA is “the active form”\nB is "it’s “B” // really"',
        "J: A -> B; k*A; A = 10; B = 0; k = 0.5\nmodel notes ```\n[species]\n```",
        "J: A -> B; min(k, top)*A/(1 + B/inf); A = 10; B = 0; k = 0.5; top = inf",
        "J: A -> B; k*A/(1 + B/Ki); Ki := 1/z; z = 0; A = 10; B = 0; k = 0.5",
        "J: A -> B; k*A*Kn/(Kn + B^400); Kn = K^400; K = 1000; A = 10; B = 0; k = 0.5",
        "J: A -> B; k*A; A = 10; B = 0; k = 0.5; k.confidenceInterval = {0.4, 0.6}",
    ],
)
def test_others_of_those_kinds_run(text, tmp_path):
    assert left(antimony(tmp_path, text, molecules=100)) == pytest.approx(10 * math.exp(-0.5))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("J: A -> B; k*A; A = 10; k = inf", "not finite"),
        ("J: A -> B; k*A; A = 10; k = normal(1, 0.1)", "normal.*not simulated"),
        ("J: A -> B; k*A /* one\n two */\nA = 10\nk = = 1", "line 4"),
    ],
)
def test_their_invalid_relatives_are_refused(text, words, tmp_path):
    with pytest.raises(bz.ModelError, match=words):
        antimony(tmp_path, text, volume=1)


@pytest.mark.parametrize("engine", ["ode", "ssa", "auto"])
def test_a_hill_law_whose_powers_overflow_has_its_value(engine):
    made = bz.simulate(bz.load(FILES / "hill-overflow.toml"), engine=engine, replicates=8, seed=1).counts[:, -1, 1]
    assert made.mean() == pytest.approx(500, abs=1e-4 if engine == "ode" else 40)


@pytest.mark.parametrize("engine", ["ode", "ssa", "auto"])
@pytest.mark.parametrize(("constant", "level", "share"), [(600, 1800, 1), (600, 200, 0), (1e-5, 600, 1)])
def test_equal_steep_laws_are_equally_finite(engine, constant, level, share):
    for law in (
        "R^n / (K^n + R^n)",
        "1 / (1 + (K / R)^n)",
        "(R / K)^n / (1 + (R / K)^n)",
        "exp(R - K) / (1 + exp(R - K))",
    ):
        model = cube(1, {"R": level, "P": 0}, [("-> P", f"400 * {law}")], 1, parameters={"K": constant, "n": 120})
        made = bz.simulate(model, engine=engine, seed=1).counts[0, -1, 1]
        assert made == pytest.approx(400 * share, abs=1e-6 if engine == "ode" else 80 * share + 1), law


def test_a_point_compartment_of_level_3_has_a_size(capsys):
    assert shown("zero-dimensions-l3.xml --molecules 1000 --time 1", "S", capsys) == ([2.426], {"mol"})
    assert shown("zero-dimensions-l3.xml --molecules 1000 --time 1 --set S=8", "S", capsys) == ([4.852], {"mol"})


def test_compartments_are_compared_in_their_units(tmp_path):
    assert bz.load(FILES / "compartment-units.ant").volume == pytest.approx(1000)
    text = (FILES / "compartment-units.ant").read_text("utf-8").replace("substanceOnly ", "")
    rows = bz.simulate(antimony(tmp_path, text), engine="ode", time=1)._summary(own_units=True)[1]
    assert [(name, start, unit) for name, start, _, unit in rows] == [
        ("N", "1,000", "molecules/um^3"),
        ("C", "0", "0.001 molecules/um^3"),
    ]


def test_observables_come_after_the_species_as_whole_molecules():
    result, stream = bz.simulate(bz.load(FILES / "observable.ant"), time=10, seed=1), io.StringIO()
    result.to_csv(stream)
    assert stream.getvalue().startswith("replicate,time,S1,S2,S3,Bound,Total\n0,0,100,60,0,0,100\n")
    counts = result.counts[0]
    assert counts.dtype == np.int64 and (counts.sel(species="Total") == 100).all()
    assert counts.sel(species="S3")[-1] == counts.sel(species="Bound")[-1] > 0


def test_a_rule_that_is_no_amount_is_reported_as_its_value(tmp_path):
    rules = "share := B / (A + B); flux := k * A; both := A + 2 * B; amount := c * B; rest := ten - B; ratio := A / B"
    rules += "; percent := 100 * B / 10; doubled := 2 * A"
    text = f"compartment c = 3; species A in c, B in c; J: A -> B; c*k*A; A = 10; B = 0; k = 1; ten = 10; {rules}"
    model = antimony(tmp_path, text, molecules=1000, time=1)
    result, b = bz.simulate(model, engine="ode"), 1 - math.exp(-1)
    ends = dict(
        zip(result.counts.species.values, result.counts[0, -1].values / result.counts[0, 0, 0].item(), strict=True)
    )
    assert [ends[name] for name in ("both", "amount", "rest")] == pytest.approx([1 + b, b, 1 - b])
    assert result.counts.sel(species=["share", "flux"])[0, -1].values == pytest.approx([b, 10 * (1 - b)])
    assert result.counts.attrs["in_own_units"] == "share, flux, ratio, percent, doubled"
    rows = {name: (end, unit) for name, _, end, unit in result._summary(own_units=True)[1]}
    assert [rows[name] for name in ("share", "both", "amount")] == [("0.6321", ""), ("16.32", "M"), ("18.96", "mol")]
    particles = bz.simulate(model, seed=1, replicates=2)
    assert {axes.get_title(): axes.get_ylabel() for axes in particles.plot().axes}["share"] == "value"
    assert particles.plot("distribution").axes and bz.simulate(model, start=particles).counts.notnull().all()


def test_a_sum_of_counts_is_whole_and_a_share_of_them_is_not():
    outputs = {"sum": "F + B", "difference": "F - B", "half": "F / 2"}
    counts = bz.simulate(cube(2.3, {"F": 7947, "B": 7945}, [], 1, outputs=outputs), engine="ssa").counts
    assert counts[0, -1].values.tolist() == [7947, 7945, 15892, 2, pytest.approx(3973.5)]


def test_a_file_without_units_can_count_molecules(capsys):
    with pytest.raises(bz.ModelError, match="--counts if its numbers are molecules"):
        bz.load(FILES / "plain-counts.ant")
    assert shown("plain-counts.ant --counts --time 10", "M", capsys)[0] == [63.21]
    counts = bz.simulate(bz.load(FILES / "plain-counts.ant", counts=True), time=10, replicates=50, seed=1).counts
    assert (counts.sel(species=["Off", "On"]).sum("species") == 1).all()
    assert counts.sel(species="M")[:, -1].mean() == pytest.approx(63.2, abs=4.5)


@pytest.mark.parametrize(
    ("values", "axis", "units"),
    [
        (["1/3", "2/3"], [1 / 3, 2 / 3], None),
        (["1/4", 0.5, "2^3", "10^2"], [0.25, 0.5, 8, 100], None),
        (["2*j", "3*j"], [8, 12], None),
        (["1 /min", "2 /min"], [1, 2], "/min"),
        (["1 / (2 s)", "ln(2) / (1 s)"], [0.5, math.log(2)], "s^-1"),
        (["1 /min", "1 /s"], ["1 /min", "1 /s"], None),
    ],
)
def test_a_swept_expression_is_labelled_by_its_value(values, axis, units, tmp_path):
    model = cube(1, {"A": 1000}, [{"equation": "A ->", "k": "k"}], 1, parameters={"k": 1, "j": 4})
    bz.simulate(model, engine="ode", sweep={"k": values}, samples=2, out=tmp_path / "run.nc")
    result = bz.open_result(tmp_path / "run.nc")
    assert result.counts.k.values.tolist() == axis and result.counts.k.attrs.get("units") == units
    assert result._run(0, {"k": axis[1]}) == result._run(0, {"k": values[1]}) == 1


def test_the_csv_has_the_value_of_a_swept_fraction(capsys):
    assert main(["run", str(FILES / "sweep-fraction.toml"), "--sweep", "k=1/3,2/3", "--csv", "-"]) == 0
    assert capsys.readouterr().out.splitlines()[1] == "0,0,0.333333333333333,1000"


def test_splitting_a_reversible_law_is_a_note(capsys):
    for command in ("run", "explain", "check"):
        assert (
            main(
                [command, str(FILES / "block-comment.ant"), "--volume", "1e-8", "--time", "0.01", "--diffusion", "1e-4"]
            )
            == 0
        )
        (line,) = (line for line in "".join(capsys.readouterr()).splitlines() if "net rates" in line)
        assert line.startswith("note")


def test_the_molecules_that_keep_a_rare_species_are_named(tmp_path):
    text = "J: S => P; 5*E*S; K: E => ; 1e-9*E; S = 3; P = 0; E = 3e-5"
    model = antimony(tmp_path, text, molecules=2000, time=1)
    told = " ".join(bz.explain(model).warnings)
    assert "check the units" not in told
    enough = re.search(r"--molecules (\d+) keeps one of each", told)[1]
    assert antimony(tmp_path, text, molecules=enough)._system.species[2].amount == pytest.approx(1, abs=0.02)


def test_units_that_make_the_cell_absurd_are_pointed_out():
    assert any(
        "the cell only 1.7 nm wide" in note for note in bz.load(FILES / "clamp.ant", molecules=300)._system.notes
    )
    assert not any("wide" in note for note in bz.load(ROOT / "examples/switch.ant", molecules=2000)._system.notes)
