"""The counts of species, outputs and variables, in the whole space or in regions."""

import warnings

import numpy as np
import xarray as xr

from brownzyme._errors import ModelError
from brownzyme._measures.choice import Choice


def table_of(choice: Choice, runs: range) -> np.ndarray:
    """Return the chosen counts by run, sample and column."""
    places = [one.place for one in choice.columns]
    indices = [one.index for one in choice.columns]
    table = choice.result._record.counts[runs.start : runs.stop][:, :, places, indices]
    if np.isnan(table).all():
        raise ModelError("no replicate has run yet, so there is nothing to draw; resume the study")
    return table


def _summary(table: np.ndarray, dimensions: tuple[str, ...], axis: int) -> dict[str, tuple]:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return {"mean": (dimensions, np.nanmean(table, axis)), "deviation": (dimensions, np.nanstd(table, axis))}


def counts(choice: Choice) -> xr.Dataset:
    """Return the statistics of the counts, over the replicates that have reached each time."""
    labels = {
        "time": ("time", choice.result._header.times, {"units": "s"}),
        "species": [c.name for c in choice.columns],
    }
    table = table_of(choice, choice.runs)
    found = _summary(table, ("time", "species"), 0) | {"replicates": ("time", np.sum(~np.isnan(table[..., 0]), axis=0))}
    return xr.Dataset(found, labels)


def distribution(choice: Choice) -> xr.Dataset:
    samples = choice.span()
    replicates = np.array(choice.runs) % choice.result._header.request.replicates
    labels = {"replicate": replicates, "time": ("time", choice.result._header.times[samples], {"units": "s"})}
    found = {"count": (("replicate", "time", "species"), table_of(choice, choice.runs)[:, samples])}
    return xr.Dataset(
        found, labels | {"species": [one.name for one in choice.columns]}, {"when": choice.label(samples)}
    )


def response(choice: Choice) -> xr.Dataset:
    request, samples = choice.result._header.request, choice.span()
    if not request.sweep:
        raise ModelError("a response curve needs a sweep; run with --sweep")
    ends = (choice.weights(samples) @ table_of(choice, range(request.runs))[:, samples]).reshape(*request.shape, -1)
    labels = {name: (name, *axis) for name, axis in choice.result._axes.items()}
    found = _summary(ends, (*request.sweep, "species"), -2)
    # A swept parameter may have one of these names.
    found = {name + "_" * (name in request.sweep): variable for name, variable in found.items()}
    return xr.Dataset(
        found, labels | {"species": [one.name for one in choice.columns]}, {"when": choice.label(samples)}
    )
