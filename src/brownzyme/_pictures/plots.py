"""Draws each kind of measure."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from brownzyme._measures.choice import Choice
from brownzyme._measures.kinds import measure, resolved
from brownzyme._pictures import counts, motion, places
from brownzyme._pictures.figures import new_figure, plain
from brownzyme._pictures.look import Look

_MOST_SPECIES = 12
_DRAWINGS: dict[str, Callable[[xr.Dataset, Figure, Look], None]] = {
    "counts": counts.over_time,
    "distribution": counts.distribution,
    "response": counts.response,
    "profile": places.profile,
    "kymograph": places.kymograph,
    "slice": places.points,
    "density": places.density,
    "surface": places.surface_map,
    "tracks": motion.tracks,
    "msd": motion.msd,
}


def draw(kind: str, choice: Choice, own_units: bool) -> Figure:
    kind = resolved(kind, choice)
    result = choice.result
    title = plain(choice.result.model._system.title)
    names = result._header.species if kind in ("counts", "distribution", "response") else result.model.species
    if choice.species is None and len(names) > _MOST_SPECIES and kind != "surface":
        change = np.ptp(np.nan_to_num(result._record.counts[0, :, 0, : len(names)]), axis=0)
        title += f" (the {_MOST_SPECIES} of {len(names)} species that change most)"
        choice = replace(choice, species=[names[index] for index in sorted(np.argsort(-change)[:_MOST_SPECIES])])
    table, figure = measure(kind, choice), new_figure()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        _DRAWINGS[kind](table, figure, Look(choice, own_units))
    if title:
        figure.suptitle(title, fontsize="medium")
    return figure
