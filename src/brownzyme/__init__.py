"""Brownzyme simulates reacting, diffusing molecules one by one, with the rate laws that you already have."""

from brownzyme._errors import AccuracyWarning, ModelError
from brownzyme._formats.load import load
from brownzyme._model.model import Model
from brownzyme._reduction import Reduction, reduce
from brownzyme._results.explanation import Explanation
from brownzyme._results.result import Result, open_result
from brownzyme._results.verdict import Verdict
from brownzyme._runs.check import check
from brownzyme._runs.explain import explain
from brownzyme._runs.simulate import simulate
from brownzyme._runs.simulation import Simulation
from brownzyme._version import __version__

__all__ = [
    "AccuracyWarning",
    "Explanation",
    "Model",
    "ModelError",
    "Reduction",
    "Result",
    "Simulation",
    "Verdict",
    "__version__",
    "check",
    "explain",
    "load",
    "open_result",
    "reduce",
    "simulate",
]
