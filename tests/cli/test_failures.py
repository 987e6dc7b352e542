"""No finished work is lost, and no failure is a traceback."""

import errno
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, ROOT

import brownzyme as bz
from brownzyme._cli.main import main
from brownzyme._results import files
from brownzyme._runs.progress import Log

ENZYME = str(ROOT / "examples/enzyme.toml")
RUN = ["run", ENZYME, "--engine", "ssa", "--time", "0.1", "--seed", "1"]
full_disk = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
    assert lines[0] == "simulating: 50.1% done after 5 s; about 60 min left" and 10 < len(lines) < 20


def test_progress_reaches_a_log_file_as_plain_lines(monkeypatch, capsys):
    monkeypatch.setattr("brownzyme._runs.progress._FIRST_LINE", 0.0)
    assert main(["run", ENZYME, "--replicates", "40", "--workers", "1"]) == 0
    error = capsys.readouterr().err
    assert re.search(r"^simulating: [\d.]+% done after \d+ s; ", error, re.MULTILINE) and "\x1b" not in error
