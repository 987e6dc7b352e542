"""Draws each kind of measure."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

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


def draw(kind: str, choice: Choice, own_units: bool, equation: Choice | None = None) -> Figure:
    """Draw a measure. `equation` is the same choice from a solution of the reaction-diffusion equation."""
    kind = resolved(kind, choice)
    choice, title = _few_species(kind, choice)
    beside = measure(kind, replace(equation, species=choice.species)) if equation else None
    return _figure(_DRAWINGS[kind], measure(kind, choice), Look(choice, own_units, beside), title)


def draw_engines(comparison: Any, choice: Choice, own_units: bool) -> Figure:
    choice, title = _few_species("counts", choice)
    table = comparison.measure(species=choice.species, point=choice.point)
    return _figure(counts.of_engines, table, Look(choice, own_units), title)


def _few_species(kind: str, choice: Choice) -> tuple[Choice, str]:
    """Return a choice of no more species than a picture can show, unless they were named, and the picture's title."""
    result = choice.result
    title = plain(result.model._system.title)
    names = result._header.species if kind in ("counts", "distribution", "response") else result.model.species
    if choice.species is None and len(names) > _MOST_SPECIES and kind != "surface":
        change = np.ptp(np.nan_to_num(result._record.counts[0, :, 0, : len(names)]), axis=0)
        title += f" (the {_MOST_SPECIES} of {len(names)} species that change most)"
        choice = replace(choice, species=[names[index] for index in sorted(np.argsort(-change)[:_MOST_SPECIES])])
    return choice, title


def _figure(drawing: Callable[[xr.Dataset, Figure, Look], None], table: xr.Dataset, look: Look, title: str) -> Figure:
    figure = new_figure()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        drawing(table, figure, look)
    if title:
        figure.suptitle(title, fontsize="medium")
    return figure
