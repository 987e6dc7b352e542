"""Each kind of measure, the keywords that it takes, and its table as CSV."""

import csv
from collections.abc import Callable
from typing import TextIO

import xarray as xr

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._measures import counts, maps, motion, profiles, slices
from brownzyme._measures.choice import Choice
from brownzyme._results.text import cell

MEASURES: dict[str, tuple[Callable[[Choice], xr.Dataset], str]] = {
    "counts": (counts.counts, "replicate"),
    "distribution": (counts.distribution, "replicate"),
    "response": (counts.response, ""),
    "profile": (profiles.profile, "replicate times origin extent bins"),
    "kymograph": (profiles.kymograph, "replicate origin extent bins"),
    "slice": (slices.points, "replicate times origin thickness"),
    "density": (slices.density, "replicate times origin thickness bins"),
    "surface": (maps.surface_map, "replicate times bins"),
    "tracks": (motion.tracks, "replicate"),
    "msd": (motion.msd, "replicate bins"),
}
"""All of them also accept `species`, `time`, `axis` and `point`."""
KINDS = ("auto", *MEASURES)
OVER_TIME = ("kymograph", "tracks", "msd")
"""These need the positions at every sample."""


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise ModelError(f"unknown kind of plot {quote(kind)}{suggest(kind, KINDS, 'use ' + ', '.join(KINDS))}")


def resolved(kind: str, choice: Choice) -> str:
    check_kind(kind)
    if kind == "auto":
        kind = "response" if len(choice.result._header.request.points) > 1 and not choice.point else "counts"
    if kind == "slice" and choice.result._has_fields:
        kind = "density"
    for keyword in ("replicate", "times", "origin", "extent", "bins", "thickness"):
        if getattr(choice, keyword) is not None and keyword not in MEASURES[kind][1].split():
            others = [name for name, (_, taken) in MEASURES.items() if keyword in taken.split()]
            raise ModelError(f"{keyword} has no meaning for {kind}; it is for {', '.join(others)}")
    return kind


def measure(kind: str, choice: Choice) -> xr.Dataset:
    return MEASURES[resolved(kind, choice)][0](choice)


def write_table(table: xr.Dataset, stream: TextIO) -> None:
    """Write a row for each cell, with its coordinates first."""
    largest = max((variable.dims for variable in table.data_vars.values()), key=len)
    frame = table.to_dataframe(dim_order=largest).reset_index(drop=largest == ("row",))
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(cell, frame.columns))
    writer.writerows(map(cell, row) for row in frame.itertuples(index=False))
