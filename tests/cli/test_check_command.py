import json
import os
import subprocess

import pytest
from support import COMMAND

import brownzyme as bz
from brownzyme._cli.main import main
from validation.tools.harness import cube

# With a step of 0.1 s, each A lives for about one step.
MODEL = cube(5, {"A": 0, "B": 1250}, [("-> A", 50), ("A + B -> B", "k * A * B")], 4, parameters={"k": 1})
COARSE = ["--step", "0.1", "--samples", "11", "--replicates", "8", "--seed", "1", "--workers", "1"]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL.to_toml(), "utf-8")
    return str(tmp_path / "model.toml")


def test_the_status_is_1_if_something_changed(path, capsys):
    assert main(["check", path, *COARSE]) == 1
    out, error = capsys.readouterr()
    assert "\nchanged " in out and out.splitlines()[-1].startswith("verdict   failed") and "error" not in error


def test_the_status_is_0_if_nothing_moved_and_json_is_the_verdicts_data(path, capsys):
    assert main(["check", path, *COARSE, "--set", "k=0.001", "--time", "2", "--json"]) == 0
    same = bz.check(MODEL.with_parameters(k=0.001), time=2, step=0.1, samples=11, replicates=8, seed=1, workers=1)
    assert json.loads(capsys.readouterr().out) == same.to_dict()


@pytest.mark.slow
def test_a_reader_that_has_left_does_not_hide_a_failure(path):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        done = subprocess.run([*COMMAND, "check", path, *COARSE], stdout=closed, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and "Error" not in done.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--engine ssa", "ssa has no step"),
        ("--engine ode", "ode has no step"),
        ("--replicates 1", "from 4"),
        ("--set k=1 --sweep k=1,2", "both set and swept"),
        ("--out r.nc", "unknown argument '--out'"),
        ("--start nothing.nc", "nothing.nc"),
        ("--volume 3", "for SBML"),
    ],
)
def test_bad_input_exits_with_2(path, flags, words, capsys):
    assert main(["check", path, *flags.split()]) == 2
    out, error = capsys.readouterr()
    assert not out and error.startswith("error: ") and words in error
