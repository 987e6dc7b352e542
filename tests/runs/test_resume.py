"""A stopped study ends with exactly the result of an unbroken one."""

import contextlib
import errno
import functools
import re
import signal
import subprocess
import time

import numpy as np
import pytest
import surface_models
import xarray as xr
from support import COMMAND, save_every

import brownzyme as bz
from brownzyme._cli.main import main
from brownzyme._engines.particles.pauses import pausing
from brownzyme._engines.particles.state import clock
from brownzyme._engines.well_mixed.ode import solve
from brownzyme._results import journal, netcdf
from brownzyme._runs import checkpoints
from validation.tools.harness import cube
from validation.tools.trials import edited

MODEL = cube(
    4,
    {"A": 200, "B": 100, "C": {"count": 0.3, "poisson": True}, "P": 0},
    [("A + B <-> P", ["k", 1.0]), ("C -> 2 C", "4 * C * min(64 * C, 1)^20 / (1 + C^2)")],
    1,
    parameters={"k": 0.2},
)


def same(first, second):
    xr.testing.assert_identical(first.counts, second.counts)
    assert first.findings == second.findings
    for run in range(first.counts.replicate.size):
        for table in ("molecules", "events", "ages", "constants"):
            assert np.array_equal(first._all(table, run), second._all(table, run))
    return True


def fill_the_disk(monkeypatch, writes):
    """Let this many batches and checkpoints through."""
    real, left = journal.Journal._write, [writes]

    def write(*arguments):
        left[0] -= 1
        if left[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(*arguments)

    monkeypatch.setattr(journal.Journal, "_write", write)


def with_stops(model, out, writes, monkeypatch, **options):
    """Return the result of a study that is stopped after every so many writes, and the number of its stops."""
    for stops in range(500):
        with monkeypatch.context() as patch, contextlib.suppress(OSError):
            fill_the_disk(patch, writes)
            return bz.simulate(model, out=out, resume=True, **options), stops
    raise AssertionError("the study makes no progress")


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("recording", [False, True])
def test_a_study_survives_a_full_disk_at_every_write(engine, recording, tmp_path, monkeypatch):
    save_every(100, monkeypatch)
    options = {"engine": engine, "replicates": 6, "seed": 2, "step": 1 / 450, "samples": 10, "workers": 1}
    options |= {"positions": recording, "events": recording}
    unbroken, out, stops = bz.simulate(MODEL, **options), tmp_path / "run.nc", 0
    while True:
        with monkeypatch.context() as patch:
            fill_the_disk(patch, 3)
            try:
                resumed = bz.simulate(MODEL, out=out, resume=True, **options)
                break
            except OSError:
                stops += 1
        partial = bz.open_result(out).counts.values
        assert np.array_equal(partial[~np.isnan(partial)], unbroken.counts.values[~np.isnan(partial)])
        assert not np.isnan(partial).all()
    assert stops > 5 and same(resumed, unbroken) and same(bz.open_result(out), unbroken)
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]


@pytest.mark.slow
def test_a_study_with_bursts_and_a_widened_law_resumes_exactly(engine, tmp_path, monkeypatch):
    save_every(100, monkeypatch)
    model = bz.Model(
        space={"size": 3, "walls": "reflecting"},
        species={
            "V": {"diffusion": 0, "count": 2, "at": [1.5, 1.5, 1.5]},
            "S": {"diffusion": 0, "count": 1, "at": [1.7, 1.5, 1.5]},
            "Y": {"diffusion": 20},
            "H": {"diffusion": 0},
        },
        reactions=[
            {"equation": "V -> 300 Y", "k": 30},
            {"equation": "Y ->", "k": 50},
            {"equation": "S -> S + H", "rate": "3000 * S * Y^2 / (3000^2 + Y^2)"},
        ],
        run={"time": 0.2, "samples": 5},
    )
    options = {"engine": engine, "seed": 2, "workers": 1, "events": True}
    unbroken = bz.simulate(model, **options)
    resumed, stops = with_stops(model, tmp_path / "run.nc", 7, monkeypatch, **options)
    assert stops > 5 and same(resumed, unbroken) and unbroken.counts.sel(species="H")[0, -1] > 0


@pytest.mark.quick_cases(1)
def test_a_study_with_surfaces_resumes_exactly(engine, tmp_path, monkeypatch):
    save_every(100, monkeypatch)
    options = {"engine": engine, "replicates": 2, "seed": 2, "workers": 1, "events": True}
    with monkeypatch.context() as patch:
        fill_the_disk(patch, 5)
        with pytest.raises(OSError, match="No space"):
            bz.simulate(surface_models.MODEL, out=tmp_path / "run.nc", **options)
    resumed = bz.simulate(surface_models.MODEL, out=tmp_path / "run.nc", resume=True, **options)
    assert same(resumed, bz.simulate(surface_models.MODEL, **options))


def test_a_replicate_resumes_exactly_in_the_middle_of_a_long_step(tmp_path, monkeypatch):
    species = {"A": 2000, "B": {"count": 2000, "diffusion": 0}, "C": {"diffusion": 0}}
    species |= {name: {"count": 20, "diffusion": 300} for name in "ES"}
    reactions = [("A + B <-> C", [0.1, 1.0]), ("E + S -> E", 100.0), ("-> S", 4.0)]
    model, options = (
        edited(cube(4.6, species, reactions, 0.2), run={"samples": 3}),
        {"engine": "stepped", "seed": 3, "events": True},
    )
    assert bz.explain(model, engine="stepped").to_dict()["long_step"]
    save_every(23, monkeypatch)
    resumed, stops = with_stops(model, tmp_path / "run.nc", 4, monkeypatch, **options)
    assert stops > 2 and same(resumed, bz.simulate(model, **options))


def test_another_study_is_refused_and_nothing_is_replaced(tmp_path, monkeypatch):
    out = tmp_path / "run.nc"
    bz.simulate(MODEL, seed=1, out=out)
    before = out.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(netcdf, "attributes", lambda record: (_ for _ in ()).throw(OSError(errno.ENOSPC, "full")))
        with pytest.raises(OSError, match="full"):
            bz.simulate(MODEL, replicates=4, out=out)
    with pytest.raises(bz.ModelError, match="another model"):
        bz.simulate(MODEL.with_parameters(k=0.3), replicates=4, out=out, resume=True)
    with pytest.raises(bz.ModelError, match="pass --resume"):
        bz.simulate(MODEL, replicates=4, out=out)
    assert out.read_bytes() == before
    finished = bz.open_result(tmp_path / "run.nc.partial")
    # The stopped run's seed is taken up. Only the whole result has the warnings that are drawn from its counts.
    resumed = bz.simulate(MODEL, replicates=4, out=out, resume=True)
    xr.testing.assert_identical(resumed.counts, finished.counts)
    assert same(resumed, bz.simulate(MODEL, replicates=4, seed=finished.seed))
    assert same(bz.simulate(MODEL, replicates=4, out=out, resume=True), resumed)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_command_is_resumed(how, enzyme, tmp_path):
    (tmp_path / "model.toml").write_text(enzyme.to_toml())
    command = [*COMMAND, "run", "model.toml", "--replicates", "300", "--seed", "1", "--out", "run.nc", "--workers", "1"]
    # A suite that runs in the background would pass on its deafness to Ctrl-C.
    listen = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        while process.poll() is None and not list(tmp_path.glob("*/batch-*.npz")):
            time.sleep(0.01)
        process.send_signal(how)
        assert how == signal.SIGKILL or "--resume goes on" in process.stderr.read()
    assert process.returncode in (130, -signal.SIGKILL)
    assert bz.open_result(tmp_path / "run.nc").findings[-1].cause == "unfinished"
    plotted = subprocess.run([*COMMAND, "plot", "run.nc", "--csv", "-"], cwd=tmp_path, capture_output=True, text=True)
    assert "warning: unfinished: " in plotted.stderr
    subprocess.run([*command, "--resume"], cwd=tmp_path, check=True, capture_output=True)
    assert same(bz.open_result(tmp_path / "run.nc"), bz.simulate(enzyme, replicates=300, seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("kilobytes", [50, 800, 1400])
def test_a_write_that_the_system_refuses_ends_with_a_message(kilobytes, enzyme, tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "model.toml").write_text(enzyme.to_toml())
    options = {"time": 1, "samples": 2, "replicates": 4, "seed": 1}
    unbroken = bz.simulate(enzyme, positions=True, **options)
    command = [*COMMAND, "run", "model.toml", "--positions", "--out", "run.nc", "--resume"]
    command += [f"--{name}={value}" for name, value in options.items()]

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000 * kilobytes,) * 2)

    failed = subprocess.run(command, cwd=tmp_path, preexec_fn=limit, capture_output=True, text=True)
    assert failed.returncode == 1 and "Traceback" not in failed.stderr
    assert re.search(r"^error: run\.nc\S*: cannot write: File too large.*--resume", failed.stderr, re.MULTILINE)
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert same(bz.open_result(tmp_path / "run.nc"), unbroken)


def test_a_replicate_whose_steps_keep_restarting_saves_and_resumes_exactly(engine, tmp_path, monkeypatch):
    save_every(3000, monkeypatch)
    model = bz.Model(
        space={"size": 2, "walls": "reflecting"},
        regions={"cap": {"box": [[0, 0, 0], [0.3, 2, 2]]}},
        species={"L": {"diffusion": 1}, "R": {"diffusion": 0, "count": 50}},
        reactions=[{"equation": "L + R -> R", "k": 0.1}],
        actions=[{"every": 0.13, "add": {"L": 20}, "in": "cap"}],
    )
    options = {"time": 8, "samples": 2, "seed": 1, "engine": engine, "out": tmp_path / "run.nc", "resume": True}
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        fill_the_disk(patch, 2)
        bz.simulate(model, **options)
    assert list(tmp_path.glob("*/*.npz"))
    assert same(bz.simulate(model, **options), bz.simulate(model, **options | {"out": None, "resume": False}))


@pytest.mark.quick_cases(1)
def test_a_replicate_in_a_mesh_resumes_exactly_on_another_number_of_threads(engine, tmp_path, monkeypatch):
    save_every(7, monkeypatch)
    corners, faces = [[0, 0, 0], *np.eye(3).tolist()], [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]
    model = bz.Model(
        space={"shape": "mesh", "vertices": corners, "faces": faces},
        species={"L": {"diffusion": 1, "count": 2000}, "R": {"diffusion": 0.1, "count": 200, "on": "wall"}},
        reactions=[{"equation": "L + R -> R", "k": 0.001}],
        run={"time": 0.02, "samples": 3, "step": 1e-4},
    )
    options, out = {"engine": engine, "seed": 1, "events": True}, tmp_path / "run.nc"
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        fill_the_disk(patch, 3)
        bz.simulate(model, out=out, workers=3, **options)
    assert same(bz.simulate(model, out=out, resume=True, workers=1, **options), bz.simulate(model, **options))


@pytest.mark.slow
@pytest.mark.parametrize("actions", [None, [{"every": 0.3, "add": {"A": 1000}}]])
def test_a_step_that_lasts_from_one_sample_to_the_next_is_saved_on_the_way(actions, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints.Timer, "is_due", lambda self, intervals=1: True)
    model = cube(1, {"A": 1000, "B": 0}, [("A <-> B", [8000, 8000])], 1, actions=actions)
    options = {"seed": 1, "samples": 2, "time": 0.4}
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        fill_the_disk(patch, 1)
        bz.simulate(model, out=tmp_path / "run.nc", **options)
    assert "ids" not in journal.Journal.beside(tmp_path / "run.nc").checkpoint(0).arrays
    assert same(bz.simulate(model, out=tmp_path / "run.nc", resume=True, **options), bz.simulate(model, **options))


@pytest.mark.slow
@pytest.mark.parametrize("actions", [None, [{"every": 0.07, "add": {"A": 0.5}}, {"when": "B > 540", "add": {"A": 1}}]])
def test_a_long_replicate_of_ssa_resumes_exactly(actions, tmp_path, monkeypatch):
    save_every(1, monkeypatch)
    model = cube(1, {"A": 1000, "B": 0}, [("A <-> B", [200, 200] if actions else [7000, 7000])], 1, actions=actions)
    options = {"engine": "ssa", "replicates": 2, "seed": 1, "samples": 9, "workers": 1}
    resumed, stops = with_stops(model, tmp_path / "run.nc", 2, monkeypatch, **options)
    assert stops > 3 and same(resumed, bz.simulate(model, **options))


@pytest.mark.parametrize("actions", [None, [{"every": 0.13, "add": {"A": 3}}]])
def test_another_release_goes_on_from_the_saved_molecules(engine, actions, tmp_path, monkeypatch):
    save_every(100, monkeypatch)
    model = cube(4, {"A": 200, "B": 100, "P": 0}, [("A + B <-> P", [0.2, 1.0])], 1, actions=actions)
    options, out = {"engine": engine, "seed": 1, "step": 1e-3, "samples": 11}, tmp_path / "run.nc"
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        fill_the_disk(patch, 5)
        bz.simulate(model, out=out, **options)
    monkeypatch.setattr(checkpoints, "_source_digest", lambda: "of another release")
    monkeypatch.setattr(checkpoints, "STEPS_BEFORE_SAVE", 10**6)
    resumed, unbroken = bz.simulate(model, out=out, resume=True, **options).counts, bz.simulate(model, **options).counts
    assert np.array_equal(resumed[:, :5], unbroken[:, :5]) and not np.array_equal(resumed, unbroken)
    a, b, p = (resumed.sel(species=name).values[0] for name in "ABP")
    assert (b + p == 100).all() and a[-1] + p[-1] == (unbroken.sel(species=["A", "P"])[0, -1]).sum()


def test_the_ode_reports_at_every_step_and_so_can_be_stopped():
    model, times = cube(2, {"A": 50}, [("-> A", "100 * (1 + sin(100 * time))"), ("A ->", 1)], 1e6), []

    def stop_soon(time):
        times.append(time)
        if len(times) == 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(model._system, np.array([0, 1e6]), report=stop_soon)
    assert times == sorted(times) and 0 < times[-1] < 10


def test_files_of_the_user_in_the_folder_of_a_run_are_kept(tmp_path):
    (folder := tmp_path / "run.nc.partial").mkdir()
    for name in ("notes.txt", "mine.npz"):
        (folder / name).write_text("mine")
    for _ in range(2):
        bz.simulate(MODEL, engine="ssa", out=tmp_path / "run.nc")
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"notes.txt": "mine", "mine.npz": "mine"}
    assert bz.open_result(tmp_path / "run.nc").engine == "ssa"


def test_python_says_which_files_it_replaces(tmp_path, caplog):
    for said in (0, 3):
        result = bz.simulate(MODEL, engine="ssa", out=tmp_path / "run.nc")
        result.save(tmp_path / "copy.nc")
        result.to_csv(tmp_path / "run.csv")
        assert [record.name for record in caplog.records] == ["brownzyme"] * said


def test_a_kernel_is_asked_to_pause_by_the_clock():
    signals = clock.Signals.single()
    with pausing(signals):
        for _ in range(6000):
            if signals["nanoseconds"] > clock.MOST_NANOSECONDS:
                break
            time.sleep(0.01)
    assert signals["nanoseconds"] > clock.MOST_NANOSECONDS


def test_a_run_resumes_without_its_mesh_file_and_names_one_that_has_changed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 2 3 4\nf 3 1 4\n"
    (tmp_path / "cell.obj").write_text(text)
    (tmp_path / "m.toml").write_text('space = { shape = "mesh", file = "cell.obj" }\nspecies.A.diffusion = 1')
    command = ["run", "m.toml", "--time", "1", "--engine", "ssa", "--out", "r.nc", "--resume"]
    assert main(command) == 0
    (tmp_path / "cell.obj").write_text(text.replace("v 1 0 0", "v 2 0 0"))
    assert main(command) == 2 and "the mesh 'cell.obj' is not the one" in capsys.readouterr().err
    (tmp_path / "cell.obj").unlink()
    assert main(command) == 0
