"""What several test files share."""

import math
import sys
from pathlib import Path

import numba
import numpy as np
from numba.core import codegen, compiler
from numba.extending import NativeValue, typeof_impl, unbox
from scipy import stats

from brownzyme._cli.main import main
from brownzyme._compiled import linking
from brownzyme._compiled.kernels import OPTIONS
from brownzyme._compiled.struct_types import StructType, numba_type
from brownzyme._compiled.structs import Struct
from brownzyme._engines.particles.engine import ParticleEngine
from brownzyme._runs import checkpoints
from brownzyme._runs.plan import Plan

ROOT = Path(__file__).parent.parent
FILES = ROOT / "tests/formats/files"
COMMAND = [sys.executable, "-m", "brownzyme"]
LEAST_P = 6e-5
"""Four standard errors."""


typeof_impl.register(Struct)(lambda struct, context: numba_type(type(struct)))


@unbox(StructType)
def _unbox_struct(kind, struct, c):
    address = c.pyapi.object_getattr_string(struct, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), c.context.get_value_type(kind))
    c.pyapi.decref(address)
    return NativeValue(pointer)


class _CallableLibrary(linking._PartLibrary):
    """Links kernels as a part does, but leaves its functions visible to Python."""

    _optimize_final_module = codegen.JITCodeLibrary._optimize_final_module


class _Compiler(compiler.Compiler):
    def compile_extra(self, function):
        self.state.library = _CallableLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def compiled(function):
    """Return a function that calls kernels, and that Python can call with structs and arrays."""
    return numba.njit(pipeline_class=_Compiler, **OPTIONS)(function)


def save_every(steps, monkeypatch):
    """Count steps between the checkpoints in place of seconds. `ssa` then saves whenever its kernel returns."""
    monkeypatch.setattr(checkpoints, "STEPS_BEFORE_SAVE", steps)
    monkeypatch.setattr(checkpoints.Timer, "is_due", lambda self, intervals=1: intervals == 1)


def engine_of(model, engine="hybrid", boundary="matched", key=(1, 2)):
    """Return a particle engine in which the model's molecules are placed. It goes on up to its `progress.until`."""
    plan = Plan(model._system, engine, boundary)
    particle_engine = ParticleEngine(plan.fits.fitted(plan.fits.first).tables, plan.fits.mechanism.forecast.peaks)
    particle_engine.assign(np.array([key], np.uint64), np.zeros((1, 0, 0)), 0)
    particle_engine.run()
    return particle_engine


def world_of(model, engine="hybrid", boundary="matched", key=(1, 2)):
    """Return the kernels' state, once the model's molecules are placed."""
    return engine_of(model, engine, boundary, key).state


def agrees(estimate, expected, sharp):
    """Check that an estimate is within four standard errors, which must be under `sharp` so that such a bias would
    show."""
    assert 4 * estimate.error <= sharp, f"too few events: {estimate}"
    assert abs(estimate.value - expected) <= 4 * estimate.error, f"{estimate} is not {expected}"
    return True


def same_mean(first, second, sharp=0.1):
    """Return whether two means agree within four standard errors, which must be under the share `sharp` of the mean."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    error = math.sqrt(first.var(ddof=1) / first.size + second.var(ddof=1) / second.size)
    size = max(abs(first.mean()), abs(second.mean()))
    assert 4 * error < sharp * size, f"too few replicates: four standard errors are {4 * error:.3g} of {size:.3g}"
    return abs(first.mean() - second.mean()) <= 4 * error


def follows(samples, probabilities):
    """Return whether whole numbers from 0 pass a chi-squared test, with the rare ones pooled."""
    samples, probabilities = np.ravel(samples), np.asarray(probabilities) / np.sum(probabilities)
    seen = np.bincount(samples, minlength=probabilities.size)
    common = np.flatnonzero(probabilities * samples.size >= 10)
    observed, expected = list(seen[common]), list(probabilities[common] * samples.size)
    observed[-1] += samples.size - sum(observed)
    expected[-1] += samples.size - sum(expected)
    return stats.chisquare(observed, expected).pvalue > LEAST_P


def shown(line, name, capsys):
    """Return the ends of a species in the summary of the ODE, in the units of one of FILES, and the labels of those
    units."""
    file, *options = line.split()
    assert main(["run", str(FILES / file), *options, "--engine", "ode", "--own-units"]) == 0
    titles, *rows = (row.split("   ") for row in capsys.readouterr().out.splitlines()[2:])
    titles, *rows = ([cell.strip() for cell in row if cell.strip()] for row in (titles, *rows))
    rows = [row for row in rows if row[titles.index("species")] == name]
    labels = {row[-1] if titles[-1] == "unit" else titles[-1].strip("()") for row in rows}
    return [float(row[titles.index("end")]) for row in rows], labels
