"""Brownzyme simulates reacting, diffusing molecules one by one, with the rate laws that you already have."""

from brownzyme._api.check import check
from brownzyme._api.compare import compare
from brownzyme._api.comparison import Comparison
from brownzyme._api.explain import explain
from brownzyme._api.explanation import Explanation
from brownzyme._api.result import Result, open_result
from brownzyme._api.simulate import simulate
from brownzyme._api.simulation import Simulation
from brownzyme._errors import AccuracyWarning, ModelError
from brownzyme._findings import Finding
from brownzyme._formats.load import load
from brownzyme._model.model import Model
from brownzyme._reduction import Reduction, reduce
from brownzyme._results.verdict import Verdict
from brownzyme._version import __version__

__all__ = [
    "AccuracyWarning",
    "Comparison",
    "Explanation",
    "Finding",
    "Model",
    "ModelError",
    "Reduction",
    "Result",
    "Simulation",
    "Verdict",
    "__version__",
    "check",
    "compare",
    "explain",
    "load",
    "open_result",
    "reduce",
    "simulate",
]
