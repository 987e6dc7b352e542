"""A real scheduler and two worker processes, started here on loopback."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import brownzyme as bz

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        processes.append(subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], cwd=tmp_path))

    processes, file = [], tmp_path / "scheduler.json"
    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_study_on_dask_gives_the_local_numbers_although_a_worker_dies(cluster, enzyme, tmp_path):
    address, workers = cluster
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
