import json
import subprocess
import tomllib

import pytest
from support import COMMAND, ROOT

import brownzyme as bz
from brownzyme._cli.main import main

ENZYME = str(ROOT / "examples/enzyme.toml")


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_standard_output_holds_the_csv_alone():
    arguments = ["run", ENZYME, "--csv", "-", "--samples", "3", "--replicates", "2", "--seed", "1", "--set", "k1=2"]
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, check=True)
    lines = done.stdout.splitlines()
    assert lines[:2] == ["replicate,time,A,B,C,P", "0,0,3000,2000,4000,0"] and len(lines) == 7
    assert "seed 1" in done.stderr and "warning: reaction 'conversion'" in done.stderr


def test_a_new_user_goes_from_a_starter_model_to_pictures(tmp_path, capsys):
    for line in [
        "new m.toml",
        "run m.toml --time 2s --samples 5 --replicates 2e0 --sweep kcat=5/s,10/s --positions --out r.nc --plot r.png",
        "plot r.nc --out d.svg --kind distribution --point kcat=5 --species P --time 1,2",
        "view r.nc --out v.html --point kcat=10 --replicate 1",
        "explain m.toml --plot e.png",
    ]:
        assert main(line.split()) == 0, capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} == {"m.toml", "r.nc", "r.png", "d.svg", "v.html", "e.png"}
    assert "from the nearest molecule of S" in capsys.readouterr().out


def test_explain_prints_json(capsys):
    assert main(["explain", ENZYME, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == bz.explain(bz.load(ENZYME)).to_dict()


def test_reduce_prints_a_model_that_runs_as_particles(capsys):
    assert main(["reduce", str(ROOT / "examples/explicit-enzyme.toml"), "--eliminate", "ES"]) == 0
    model = bz.Model(**tomllib.loads(capsys.readouterr().out))
    particles, ode = (bz.simulate(model, engine=engine, seed=1).counts[0, -1] for engine in ("auto", "ode"))
    assert "ES" not in model.species and particles.values == pytest.approx(ode.values, abs=4 * ode.values.max() ** 0.5)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run nothing.toml", "nothing.toml"),
        ("run MODEL --replicate 3", "did you mean '--replicates'"),
        ("run MODEL --replicates many", "not a whole number"),
        ("run MODEL --set k1", "NAME=VALUE"),
        ("run MODEL --set k1=1 --sweep k1=1,2", "both set and swept"),
        ("run MODEL --set gamma=1", "did you mean 'Gamma'"),
        ("run MODEL --set k1=1e9", "beyond half"),
        ("run MODEL --time 1,5", "comma"),
        ("run MODEL --plot p.txt", ".png"),
        ("run MODEL --csv MODEL", "would replace the input"),
        ("run MODEL --positions", "--out"),
        ("run MODEL --kind msd", "add --plot"),
        ("run MODEL --kind kymo --plot p.png", "unknown kind"),
        ("run MODEL --volume 3", "for SBML"),
        ("explain MODEL --engine ssa", "engine"),
        ("plot MODEL --out p.png", "netCDF"),
        ("new MODEL", "exists already"),
        ("frobnicate", "invalid choice"),
        ("run \x1b[31m.toml", r"\x1b[31m"),
    ],
)
def test_bad_input_exits_with_2_before_any_work(line, words, capsys, tmp_path):
    assert main([ENZYME if word == "MODEL" else word for word in line.split()]) == 2
    out, error = capsys.readouterr()
    assert not out and error.startswith("error: ") and words in error and "\x1b" not in error
    assert not list(tmp_path.iterdir())
