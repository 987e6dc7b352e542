"""No finished work is lost, and no failure is a traceback."""

import errno
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import event
from support import COMMAND, ROOT

import brownzyme as bz
from brownzyme._cli.main import main
from brownzyme._compiled.parts import COMPILING
from brownzyme._results import files
from brownzyme._runs.progress import Log, progress_bar

ENZYME = str(ROOT / "examples/enzyme.toml")
RUN = ["run", ENZYME, "--engine", "ssa", "--time", "0.1", "--seed", "1"]
full_disk = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        [*RUN, "--samples", "20000", "--csv", "-", "--out", "r.nc"],
        [*RUN, "--csv", "r.csv"],
        ["explain", ENZYME],
    ],
)
def test_a_reader_that_has_left_stops_no_other_output(line):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *line, "--plot", "p.png"], stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0 and all(Path(name).stat().st_size for name in ("p.png", *line[-1:]))


@pytest.mark.slow
@full_disk
def test_a_full_standard_output_is_named_and_the_picture_is_still_drawn():
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [*COMMAND, *RUN, "--csv", "-", "--plot", "p.png", "--out", "r.nc"],
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert done.returncode == 1 and Path("p.png").exists() and "Traceback" not in done.stderr
    assert re.search("^error: standard output: cannot write: No space .* --resume goes on$", done.stderr, re.MULTILINE)


@full_disk
def test_a_result_that_has_no_file_is_rescued_when_its_table_cannot_be_written(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert main([*RUN, "--csv", "/dev/full"]) == 1
    out, error = capsys.readouterr()
    assert "species" in out and "error: /dev/full: cannot write" in error
    assert main([*RUN, "--csv", "r.csv", *re.search(r"--out \S+ --resume", error)[0].split()]) == 0
    assert len(Path("r.csv").read_text().splitlines()) == 102


def test_a_table_never_replaces_a_result_and_a_result_says_that_it_will(capsys):
    assert main([*RUN, "--out", "r.nc"]) == 0 and "replace" not in capsys.readouterr().err
    before = Path("r.nc").read_bytes()
    assert main([*RUN, "--csv", "r.nc"]) == 2 and "'r.nc' is a finished result" in capsys.readouterr().err
    with pytest.raises(bz.ModelError, match="finished result"):
        bz.open_result("r.nc").to_csv("r.nc")
    assert Path("r.nc").read_bytes() == before
    assert main([*RUN, "--replicates", "2", "--out", "r.nc"]) == 0
    assert "note: r.nc exists, and this run will replace it" in capsys.readouterr().err


def test_a_file_and_then_its_folder_are_synced(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, Path("f").exists()))
    )
    with files.replacing("f") as draft:
        draft.write_text("whole")
    assert synced[0] == (Path("f").stat().st_ino, False)
    assert sys.platform == "win32" or synced[1:] == [(tmp_path.stat().st_ino, True)]


def test_a_failure_names_the_file_and_not_its_draft():
    with pytest.raises(OSError, match=r"'r\.nc'") as caught, files.replacing("r.nc") as draft:
        raise OSError(errno.ENOSPC, "full", str(draft))
    assert caught.value.errno == errno.ENOSPC


def test_a_log_says_how_long_a_long_run_will_take_and_nothing_of_a_short_one(capsys):
    now = [100.0]
    log = Log(lambda: now[0])
    for second in range(3600):
        now[0] += 1
        log(0.5 + second / 7200)  # half was done before a resume
        assert second > 4 or not capsys.readouterr().err
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "simulating: 50.1% done after 5 s; about 60 min left at this pace" and 10 < len(lines) < 20


def test_a_log_gives_no_estimate_while_the_pace_changes(capsys):
    now = [0.0]
    log = Log(lambda: now[0])
    for second in range(58):
        now[0] += 1
        log(2.0 ** (second / 4 - 14.5))  # the step doubles every four seconds
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) > 2 and all(line.endswith("no estimate yet") for line in lines[1:])


def test_progress_says_when_it_compiles(capsys):
    with progress_bar(True):
        assert not capsys.readouterr().err
        with event.trigger_event(COMPILING):
            pass
    assert capsys.readouterr().err.startswith("compiling")


def test_progress_reaches_a_log_file_as_plain_lines(monkeypatch, capsys):
    monkeypatch.setattr("brownzyme._runs.progress._FIRST_LINE", 0.0)
    assert main(["run", ENZYME, "--replicates", "40", "--workers", "1"]) == 0
    error = capsys.readouterr().err
    assert re.search(r"^simulating: [\d.]+% done after \d+ s; ", error, re.MULTILINE) and "\x1b" not in error


SMOLDYN = "dim 3\n" + "".join(f"boundaries {axis} 0 1 r\n" for axis in "xyz")
SMOLDYN += "species A\ndifc all 1\ntime_stop 0.02\ntime_step 0.01\nread_file start.txt\n"
TETRAHEDRON = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 2 3 4\nf 3 1 4\n"


def smoldyn_run(statements, *flags):
    Path("start.txt").write_text("mol 10 A u u u\n")
    Path("m.txt").write_text(SMOLDYN + statements)
    return main(["run", "m.txt", "--engine", "ssa", *flags])


def test_no_output_replaces_a_mesh_or_an_included_file_under_any_name(capsys):
    Path("cell.obj").write_text(TETRAHEDRON)
    os.link("cell.obj", "twin.csv")
    Path("m.toml").write_text('space = { shape = "mesh", file = "cell.obj" }\nspecies = { A = { diffusion = 1 } }')
    for flag, name in (("--csv", "cell.obj"), ("--out", "./cell.obj"), ("--csv", "twin.csv")):
        assert main(["run", "m.toml", "--time", "1", "--set", "A=5", flag, name]) == 2
        said = capsys.readouterr().err
        assert "would replace the input" in said and "will replace" not in said
    result = bz.simulate(bz.load("m.toml").with_parameters(A=5), time=1, engine="ssa")
    for write in (result.to_csv, result.save):
        with pytest.raises(bz.ModelError, match="would replace the input"):
            write("cell.obj")
    assert smoldyn_run("", "--csv", "start.txt") == 2 and "would replace the input" in capsys.readouterr().err
    assert Path("cell.obj").read_text() == TETRAHEDRON and Path("start.txt").read_text().startswith("mol")


def test_the_files_of_a_models_commands_replace_no_result_in_any_replicate(capsys):
    statements = "output_files q.nc\ncmd N 1 molcount q.nc\n"
    assert smoldyn_run(statements, "--replicates", "2", "--out", "q.1.nc") == 2
    assert "another output of this run" in capsys.readouterr().err
    assert main([*RUN, "--out", "q.2.nc"]) == 0
    assert smoldyn_run(statements, "--replicates", "3") == 2 and "is a finished result" in capsys.readouterr().err
    assert main([*RUN, "--out", "q_001.nc"]) == 0
    assert smoldyn_run(statements + "cmd @ 0.01 incrementfile q.nc\n") == 1
    assert bz.open_result("q.2.nc").counts.size == bz.open_result("q_001.nc").counts.size > 0


def test_a_run_says_which_files_it_replaces_and_which_it_leaves(capsys):
    statements = "output_files notes.txt\ncmd N 1 molcount notes.txt\n"
    assert smoldyn_run(statements, "--replicates", "3", "--csv", "t.csv") == 0
    assert "replace" not in capsys.readouterr().err
    assert smoldyn_run(statements, "--replicates", "2", "--csv", "t.csv") == 0
    said = capsys.readouterr().err
    assert "t.csv exists" in said and "will replace notes.txt and 1 more" in said
    assert "notes.2.txt is from an earlier run" in said


def test_resuming_a_finished_run_adds_its_rows_only_once():
    statements = "append_files log.txt\ncmd N 1 molcount log.txt\n"
    for flags, rows in ((["--out", "r.nc"], 3), (["--out", "r.nc", "--resume"], 3), ([], 6)):
        assert smoldyn_run(statements, *flags) == 0 and len(Path("log.txt").read_text().splitlines()) == rows


def test_output_beyond_its_limit_is_refused_before_the_run(capsys):
    statements = "time_stop 100\noutput_files o.txt\ncmd N 1 molcountspace A x 0 1 5000000 0 1 0 1 0 o.txt\n"
    assert smoldyn_run(statements, "--engine", "auto") == 2
    assert "bytes of output is beyond the limit of 20,000,000,000" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["actions", "ages", "constants"])
def test_a_sweep_over_the_name_of_a_table_opens_again(name):
    model = bz.Model(
        space={"size": 1},
        parameters={name: 1},
        species={"A": {"diffusion": 1, "count": 5}},
        reactions=[{"equation": "A ->", "k": name}],
        actions=[{"time": 0.5, "add": {"A": 1}}],
    )
    result = bz.simulate(model, time=1, engine="ssa", sweep={name: [1, 2]}, out="r.nc")
    assert bz.open_result("r.nc").counts.identical(result.counts)


@pytest.mark.parametrize("kept", [0.1, 0.3, 0.5, 0.7])
def test_a_result_that_ends_in_zeros_is_refused_in_one_line(kept, capsys):
    assert main([*RUN, "--out", "r.nc"]) == 0
    content = Path("r.nc").read_bytes()
    Path("r.nc").write_bytes(content[: int(kept * len(content))].ljust(len(content), b"\0"))
    assert main(["plot", "r.nc", "--csv", "t.csv"]) == 2 and "r.nc" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("begin model\nbegin seed species\n A() 10\nend seed species\nend model\n", "BioNetGen"),
        (SMOLDYN + "cmd N 10 vcellWriteOutput begin\ncmd N 10 vcellWriteOutput dimension 3\n", "VCell"),
    ],
)
def test_a_file_of_another_program_is_named_in_one_line(text, words, capsys):
    Path("m.txt").write_text(text)
    assert main(["run", "m.txt"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_a_long_summary_shows_the_declared_outputs(capsys):
    species = {f"S{number}": {"diffusion": 1, "count": 1} for number in range(66)}
    Path("m.toml").write_text(bz.Model(space={"size": 1}, species=species, outputs={"total": "S0 + S1"}).to_toml())
    assert main(["run", "m.toml", "--time", "1", "--engine", "ssa"]) == 0
    assert re.search(r"^total +2 +2", capsys.readouterr().out, re.MULTILINE)
