"""Real schedulers and workers, each a process that is started here on loopback."""

import _thread
import json
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import surface_models
import xarray as xr
from support import COMMAND, FILES, ROOT

import brownzyme as bz

distributed = pytest.importorskip("distributed")
DASK = "from dask.__main__ import main; main()"
HIDDEN = "import sys; sys.modules['brownzyme'] = None; "
STUDY = [
    "run",
    str(ROOT / "examples/enzyme.toml"),
    "--engine",
    "ssa",
    "--replicates",
    "200",
    "--seed",
    "1",
    "--samples",
    "2",
]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *arguments, bare=False, settings=""):
        command = [
            sys.executable,
            "-c",
            HIDDEN * bare + settings + DASK,
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        self.processes.append(subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], cwd=self.folder))
        return self.processes[-1]

    def scheduler(self, **options):
        file = self.folder / "scheduler.json"
        process = self.start("scheduler", "--port", "0", "--scheduler-file", str(file), **options)
        wait_until(lambda: process.poll() is not None or (file.exists() and file.read_text().rstrip().endswith("}")))
        self.address = json.loads(file.read_text())["address"]
        return process

    def worker(self, **options):
        return self.start("worker", self.address, "--nthreads", "1", "--no-nanny", **options)

    def run(self, *more):
        command = [*COMMAND, *STUDY, "--out", "run.nc", "--scheduler", self.address, *more]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.PIPE, text=True))
        return self.processes[-1]

    def saved(self):
        return len(list(self.folder.glob("*/batch-*.npz")))


def wait_until(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    raise TimeoutError


@pytest.fixture
def cluster(tmp_path):
    started = Cluster(tmp_path)
    yield started
    for process in started.processes:
        process.kill()
        process.communicate()


def failure(process):
    """Return the last line of a run that failed cleanly."""
    error = process.communicate(timeout=120)[1]
    assert process.returncode == 1 and "Traceback" not in error and "--resume" in error.splitlines()[-1], error
    return error.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["scheduler", "workers"])
def test_a_study_is_resumed_after_its_cluster_dies(victim, cluster, enzyme, tmp_path):
    # By default a batch is given up with its fourth worker. One is enough to see that.
    scheduler = cluster.scheduler(
        settings="import dask; dask.config.set({'distributed.scheduler.allowed-failures': 0}); "
    )
    worker, process = cluster.worker(), cluster.run()
    wait_until(cluster.saved)
    (scheduler if victim == "scheduler" else worker).kill()
    line = failure(process)
    assert ("scheduler was lost" if victim == "scheduler" else "died") in line and "work is kept" in line
    options = {"engine": "ssa", "replicates": 200, "seed": 1, "samples": 2}
    resumed = bz.simulate(enzyme, out=tmp_path / "run.nc", resume=True, **options)
    xr.testing.assert_identical(resumed.counts, bz.simulate(enzyme, **options).counts)


@pytest.mark.slow
@pytest.mark.parametrize("bare", ["scheduler", "worker"])
def test_a_process_that_lacks_brownzyme_is_named(bare, cluster):
    cluster.scheduler(bare=bare == "scheduler")
    cluster.worker(bare=bare == "worker")
    assert "cannot load Brownzyme" in failure(cluster.run())


@pytest.mark.slow
def test_a_cluster_without_workers_says_that_it_waits_and_then_runs(cluster):
    cluster.scheduler()
    process = cluster.run("--replicates", "4")
    assert any(line.startswith("warning: the cluster has no workers") for line in process.stderr)
    cluster.worker()
    assert process.wait(120) == 0


@pytest.fixture
def keyboard():
    """Let Ctrl-C interrupt, which a job in the background starts out ignoring."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.slow
def test_ctrl_c_cancels_the_batches_on_a_users_own_client(cluster, enzyme, keyboard):
    cluster.scheduler()
    cluster.worker()
    with distributed.Client(cluster.address) as client:
        client.wait_for_workers(1)

        def has_plans(dask_worker):
            return any(getattr(job, "plans", None) for job in dask_worker.data.values())

        def planned():
            return any(client.run(has_plans).values())

        threading.Thread(target=lambda: (wait_until(planned), _thread.interrupt_main())).start()
        # The exception is kept, as a notebook keeps it, and with it every future. One replicate would take hours.
        with pytest.raises(KeyboardInterrupt) as kept:
            bz.simulate(enzyme, scheduler=client, replicates=8, time=1e4, step=1e-6, engine="stepped")
        assert kept.value and client.submit(abs, -1).result(120) == 1
        assert not any(client.processing().values())


@pytest.mark.slow
def test_a_study_on_dask_gives_the_local_numbers_although_a_worker_dies(cluster, enzyme, tmp_path):
    cluster.scheduler()
    address, workers = cluster.address, [cluster.worker(), cluster.worker()]
    options = {"replicates": 150, "seed": 5, "sweep": {"k1": [0.1, 0.3]}}
    with distributed.Client(address) as client, ThreadPoolExecutor(1) as pool:
        client.wait_for_workers(2)
        running = pool.submit(bz.simulate, enzyme, scheduler=address, out=tmp_path / "run.nc", **options)
        while not running.done() and len(list(tmp_path.glob("*/batch-*.npz"))) < 4:
            time.sleep(0.01)
        assert not running.done()
        workers[0].kill()
        xr.testing.assert_identical(running.result().counts, bz.simulate(enzyme, **options).counts)
        options = {"replicates": 2, "seed": 5, "time": 1, "samples": 3, "positions": True}
        far, near = bz.simulate(enzyme, scheduler=client, **options), bz.simulate(enzyme, **options)
        assert np.array_equal(far.positions("P", time=0.5, replicate=1), near.positions("P", time=0.5, replicate=1))
        imported, options = bz.load(FILES / "pool-after-set.ant", time=20), {"seed": 5, "sweep": {"leak": [0, 20]}}
        xr.testing.assert_identical(
            bz.simulate(imported, scheduler=client, **options).counts, bz.simulate(imported, **options).counts
        )


def test_actions_variables_and_surfaces_on_dask_give_the_local_numbers(cluster):
    cluster.scheduler()
    cluster.worker()
    model = bz.load(ROOT / "tests/results/stored/version-4-timed.toml")
    there, here = (bz.simulate(model, replicates=4, seed=1, scheduler=where) for where in (cluster.address, None))
    xr.testing.assert_identical(there.counts, here.counts)
    xr.testing.assert_identical(there.variables, here.variables)
    assert np.array_equal(there._all("actions", 0), here._all("actions", 0)) and here._all("actions", 0).size == 4
    there, here = (
        bz.simulate(surface_models.MODEL, replicates=2, seed=1, scheduler=where) for where in (cluster.address, None)
    )
    xr.testing.assert_identical(there.counts, here.counts)
