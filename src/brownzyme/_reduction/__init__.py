"""Eliminates short-lived intermediates from a model by the quasi-steady-state approximation."""

from brownzyme._reduction.reduce import Reduction, reduce

__all__ = ["Reduction", "reduce"]
