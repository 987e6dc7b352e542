"""Runs one workload, given as JSON, in Brownzyme. Prints the seconds for a replicate and the observed value.

The time is that of a whole call of `simulate`, planning included, once the kernels are loaded.
"""

import json
import sys
import time
import warnings
from typing import Any

import numpy as np

import brownzyme as bz
from brownzyme._engines.particles.engine import ParticleEngine
from brownzyme._engines.particles.state.clock import DONE
from brownzyme._planning.tables.tables import tabulate
from brownzyme._runs.plan import Plan


def model_of(work: dict[str, Any]) -> bz.Model:
    side = work["side"]
    start = {} if work["reactions"] else {"at": [side / 2] * 3}
    return bz.Model(
        space={"shape": "sphere", "radius": side * (3 / (4 * np.pi)) ** (1 / 3)}
        if work.get("sphere")
        else {"size": side},
        species={name: {"diffusion": work["diffusion"], "count": n} | start for name, n in work["counts"].items()},
        reactions=[
            {"equation": f"{' + '.join(left)} -> {' + '.join(right)}", "rate" if isinstance(law, str) else "k": law}
            for left, right, law in work["reactions"]
        ],
        run={"time": work["time"], "step": work["step"], "samples": 2},
    )


def diffuse(model: bz.Model, replicates: int) -> tuple[float, str]:
    """Time molecules that are moved at every step. `simulate` would move them once, since nothing needs them."""
    plan, squares = Plan(model._system, "stepped", "matched"), []
    particle_engine = ParticleEngine(tabulate(plan.fits.mechanism, laziness=False), plan.fits.mechanism.forecast.peaks)
    for replicate in range(replicates):
        particle_engine.assign(np.array([[1, replicate]], np.uint64), np.zeros((1, 2, 1)), plan.steps_per_sample)
        while particle_engine.run() != DONE:
            pass
        squares.append(
            ((particle_engine.snapshot().positions - model._system.space.shape.centre) ** 2).sum(axis=1).mean()
        )
    return float(np.mean(squares)), "stepped"


def time_the_kernel() -> list[float]:
    """Return a list that gains the seconds of each later call into compiled code."""
    real, calls = ParticleEngine._call, []

    def timed(*arguments: Any) -> int:
        began = time.perf_counter()
        status = real(*arguments)
        calls.append(time.perf_counter() - began)
        return status

    ParticleEngine._call = timed
    return calls


def measure(work: dict[str, Any]) -> dict[str, Any]:
    warnings.simplefilter("ignore", bz.AccuracyWarning)
    options = {"engine": work.get("engine", "auto"), "workers": work.get("workers", 1), "seed": 1}
    replicates, model = work.get("replicates", 1), model_of(work)
    small = model_of(work | {"counts": dict.fromkeys(work["counts"], 2), "time": work["step"]})
    bz.simulate(small, **options) if work["reactions"] else diffuse(small, 1)
    in_kernel = time_the_kernel() if work.get("kernel") else [0.0]
    began = time.perf_counter()
    if work["reactions"]:
        result = bz.simulate(model, replicates=replicates, **options)
        seconds, engine = time.perf_counter() - began, result.engine
        value = float(result._record.counts[:, -1, 0, model.species.index(work["observed"])].mean())
    else:
        value, engine = diffuse(model, replicates)
        seconds = time.perf_counter() - began
    found = {"seconds": seconds / replicates, "kernel_seconds": sum(in_kernel) / replicates}
    return found | {"value": value, "engine": engine, "replicates": replicates}


if __name__ == "__main__":
    print(json.dumps(measure(json.loads(sys.argv[1]))))
