"""Concentration along an axis or a radius, at some times or through the whole run."""

import numpy as np
import xarray as xr

from brownzyme._errors import ModelError
from brownzyme._measures.bins import Bins, room_in
from brownzyme._measures.choice import Choice
from brownzyme._measures.frames import averaged, bin_of


def profile(choice: Choice) -> xr.Dataset:
    return _profiles(choice, choice.windows)


def kymograph(choice: Choice) -> xr.Dataset:
    if len(samples := choice.span(whole=True)) < 2:
        raise ModelError("a kymograph needs a span of time; give both of its ends, or none for the whole run")
    return _profiles(choice, [range(sample, sample + 1) for sample in samples])


def _profiles(choice: Choice, windows: list[range]) -> xr.Dataset:
    """Return the concentration in each bin, or the density on a surface. A bin in which a species cannot be has NaN."""
    system, space = choice.system, choice.system.space
    axis = choice.direction("x", radial=True)
    centre = choice.centre
    origin = None if centre is None else tuple(centre.tolist())
    number = choice.count_of_bins(20, 10_000)
    bins = Bins(space.shape, tuple(space.periodic), axis, number, origin, choice.ends, space.is_slice)
    edges, species = bins.edges, choice.molecules

    rooms = np.array([room_in(bins, system.surface_of(index)) for index in species])
    if not rooms.any():
        raise ModelError(
            f"no molecule can lie between {axis} = {edges[0]:g} and {edges[-1]:g} um; choose another extent"
        )
    mean, error, replicates = averaged(choice, windows, species, lambda at: bin_of(bins.along(at), edges), rooms)
    powers = sorted({*system.dimensions[species].tolist()}, reverse=True)
    rooms = np.where(rooms > 0, rooms, np.nan)
    unit = ", or on a surface ".join(f"molecules/um^{power}" for power in powers)
    dimensions = ("time", "species", axis)
    labels = {"time": ("time", choice.middles(windows), {"units": "s"}), "species": choice.molecule_names}
    return xr.Dataset(
        {name: (dimensions, values / rooms, {"units": unit}) for name, values in (("mean", mean), ("error", error))},
        labels | {axis: (axis, (edges[1:] + edges[:-1]) / 2, {"units": "um"})},
        {"replicates": replicates, "bin_width": float(edges[1] - edges[0])},
    )
