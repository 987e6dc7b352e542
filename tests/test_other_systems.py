"""What can be shown on Linux of Windows, of macOS, and of a home folder that unlike processors share."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT

import brownzyme as bz
from brownzyme._compiled import cache
from brownzyme._results import journal, netcdf
from brownzyme._runs import resources

WITHOUT_UNIX = """
import os, sys, warnings
warnings.filterwarnings("error", category=EncodingWarning, module="brownzyme")
sys.modules.update(dict.fromkeys(("fcntl", "resource", "pwd", "grp", "termios")))
import numba, scipy.stats, xarray, matplotlib.figure, h5py  # These find out for themselves where they run.
for name in ("sched_getaffinity", "sysconf", "getuid", "fork"):
    vars(os).pop(name, None)
from brownzyme._cli.main import main
run = ["run", sys.argv[1], "--time", "0.2", "--seed", "1", "--positions", "--out", "é.nc", "--csv", "r.csv"]
lines = run, [*run, "--resume"], ["plot", "é.nc", "--out", "p.png"], ["view", "é.nc", "--out", "v.html"]
sys.exit(max(map(main, lines)))
"""


@pytest.mark.slow
def test_the_commands_run_without_what_only_unix_has(tmp_path):
    command = [sys.executable, "-X", "warn_default_encoding", "-c", WITHOUT_UNIX, ROOT / "examples/enzyme.toml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"é.nc", "r.csv", "p.png", "v.html"}


def test_memory_is_known_without_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "psutil", SimpleNamespace(virtual_memory=lambda: SimpleNamespace(total=12345)))
    assert resources.memory() == 12345


@pytest.mark.parametrize("windows", [False, True])
def test_a_second_run_is_kept_out_of_a_folder(windows, tmp_path, monkeypatch):
    held = set()

    def locking(descriptor, mode, size):
        if os.fstat(descriptor).st_ino in held:
            raise PermissionError
        held.add(os.fstat(descriptor).st_ino)

    if windows:
        monkeypatch.setattr(journal, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    first, second = (journal.Journal(tmp_path / "run") for _ in range(2))
    with first.locked(), pytest.raises(bz.ModelError, match="another run is writing"), second.locked():
        pass
    assert bool(held) == windows


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="finds the open files as Linux lists them")
@pytest.mark.parametrize("loaded", [0, 2**24])
def test_an_open_result_is_replaced_where_open_files_cannot_be(loaded, enzyme, tmp_path, monkeypatch):
    def replace(draft, target):
        if Path(target) in {link.resolve() for link in Path("/proc/self/fd").iterdir()}:
            raise PermissionError(13, "Access is denied")
        os.replace(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(netcdf, "_LOADED_BYTES", loaded)
    options = {"time": 0.1, "samples": 2, "positions": True}
    first, second = (bz.simulate(enzyme, seed=seed, out=tmp_path / "run.nc", **options) for seed in (1, 2))
    second.save(tmp_path / "run.nc")
    for seed, result in ((1, first), (2, second), (2, bz.open_result(tmp_path / "run.nc"))):
        assert np.array_equal(result.positions("A"), bz.simulate(enzyme, seed=seed, **options).positions("A"))


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("get_host_cpu_name", "another"),
        ("get_process_triple", "aarch64-unknown-linux-gnu"),
        ("get_host_cpu_features", SimpleNamespace(flatten=lambda: "+sse2")),
    ],
)
def test_each_kind_of_processor_has_its_own_compiled_code(name, other, monkeypatch):
    ours = cache._describe_compiler.__wrapped__()
    assert ours == cache._describe_compiler.__wrapped__()
    monkeypatch.setattr(cache.llvm, name, lambda: other)
    assert cache._describe_compiler.__wrapped__() != ours
