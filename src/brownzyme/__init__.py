"""Brownzyme simulates reacting, diffusing molecules one by one, with the rate laws that you already have."""

from brownzyme._errors import AccuracyWarning, ModelError
from brownzyme._formats.load import load
from brownzyme._model.model import Model
from brownzyme._version import __version__

__all__ = ["AccuracyWarning", "Model", "ModelError", "__version__", "load"]
