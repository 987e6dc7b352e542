"""Each molecule's track, unwrapped from periodic walls, and the mean squared displacement."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._measures.choice import Choice
from brownzyme._measures.frames import frames
from brownzyme._model.geometry.lengths import area_around
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.system import System
from brownzyme._results.rows import TABLES, coordinates

_DEVIATIONS = 4  # of one sample's move, that must fit into half a period. One move in 16,000 then goes farther
_LAGS = 40
_ROWS_AT_ONCE, _MOST_PARTS = 100_000, 64
_WHOLE = 0.999  # of an outline


def _samples(choice: Choice) -> range:
    """Return the samples of the span, once it is sure that a molecule can be followed from each to the next."""
    samples, space = choice.span(whole=True), choice.system.space
    if len(samples) < 2:
        raise ModelError("motion needs a span of time; give both of its ends, or none for the whole run")
    choice.result._need_positions(samples[0])
    half = min(np.compress(space.periodic, space.shape.half), default=math.inf)
    for species in (choice.system.species[index] for index in choice.molecules):
        longest = (half / _DEVIATIONS) ** 2 / (2 * species.diffusion) if species.diffusion else math.inf
        if np.diff(choice.result._header.times[samples]).max() > longest:
            raise ModelError(
                f"{species.name} may cross half of the periodic box between two samples, so its track is lost; "
                f"take samples at most {longest:.2g} s apart, or choose another species"
            )
    return samples


def _chosen(choice: Choice, run: int, samples: range) -> Iterator[NDArray]:
    return (rows[np.isin(rows["species"], choice.molecules)] for _, rows in frames(choice.result, run, samples))


def _in_parts(choice: Choice, run: int, samples: range) -> Iterator[list[NDArray]]:
    """Yield the frames of one part of the tracks at a time, so that only one part need be held more than once."""
    count = int(min(choice.result._rows("molecules", run).size / _ROWS_AT_ONCE, _MOST_PARTS)) | 1
    parts: list[list[NDArray]] = [[] for _ in range(count)]
    for rows in _chosen(choice, run, samples):
        which = rows["id"] % count
        ends = np.cumsum(np.bincount(which, minlength=count))[:-1]
        for part, own in zip(parts, np.split(rows[np.argsort(which, kind="stable")], ends), strict=True):
            part.append(own)
    yield from parts


def _followed(choice: Choice, kept: Iterable[NDArray]) -> tuple[NDArray, Floats]:
    """Return the rows of some frames in the order of identity and then of time, and their unwrapped places.

    Each track starts in the space.
    """
    rows, space = np.concatenate([np.empty(0, TABLES["molecules"]), *kept]), choice.system.space
    rows = rows[np.argsort(rows["id"], kind="stable")]
    points = coordinates(rows)[:, : space.dimension]
    sides = space.shape.high - space.shape.low
    starts = np.diff(rows["id"], prepend=-1) != 0
    turns = np.cumsum(np.rint(np.diff(points, axis=0, prepend=0.0) / sides) * space.periodic, axis=0)
    return rows, points - sides * (turns - turns[starts][np.cumsum(starts) - 1])


def _nothing(choice: Choice) -> ModelError:
    names = ", ".join(choice.molecule_names[:8])
    return ModelError(f"no molecule of {names} lasts from one sample to the next; take more samples, or choose another")


def tracks(choice: Choice) -> xr.Dataset:
    rows, points = _followed(choice, _chosen(choice, choice.runs[0], _samples(choice)))
    if not np.any(np.diff(rows["id"]) == 0):
        raise _nothing(choice)
    header = choice.result._header
    columns = {"id": rows["id"], "species": np.array(header.species, object)[rows["species"]]}
    columns |= {"time": header.times[rows["sample"]]} | dict(zip("xyz", points.T, strict=False))
    return xr.Dataset({name: ("row", values) for name, values in columns.items()})


def _is_seen_from_above(system: System, index: int) -> bool:
    """Return whether a species lives in a slice or on an outline of one, so that only x and y count as its motion."""
    surface = system.surface_of(index)
    return system.space.is_slice and not (surface and surface.owner in system.space.obstacles)


def directions_of(system: System, index: int) -> int:
    """Return the number d in the mean squared displacement 2 d D t."""
    return int(system.dimensions[index]) - _is_seen_from_above(system, index)


def msd(choice: Choice) -> xr.Dataset:
    """Return the mean squared displacement, over every start if the samples are evenly spaced, or else from the first.

    The coefficient is fitted to the shortest lag, which holds all that is known of free diffusion. Errors come from the
    spread between the tracks.
    """
    samples, species, system = _samples(choice), choice.molecules, choice.system
    times = choice.result._header.times[samples]
    even = np.allclose(np.diff(times), times[1] - times[0], rtol=1e-9, atol=0)
    most = max(len(samples) // 2 if even else len(samples) - 1, 1)
    lags = np.unique(np.linspace(1, most, choice.count_of_bins(_LAGS, 10_000)).round().astype(int))
    sums = np.zeros((len(species), lags.size, 6))
    weights = np.zeros((len(species), len(system.space.compartments)))
    for part in (part for run in choice.runs for part in _in_parts(choice, run, samples)):
        rows, points = _followed(choice, part)
        for row, index in enumerate(species):
            own = rows["species"] == index
            starts = even | (rows["sample"][own] == samples[0])
            weights[row] += np.bincount(rows["compartment"][own], minlength=weights.shape[1])
            track = np.unique(rows["id"][own], return_inverse=True)[1]
            seen = points[own, :2] if _is_seen_from_above(system, index) else points[own]
            sums[row] += [_moments(track, seen, starts, lag) for lag in lags]
    count, moves, squares, both, moved, spread = np.moveaxis(sums, -1, 0)
    if not moves.any() and not even:
        raise ModelError(
            f"with uneven samples, tracks are measured from the first, at {times[0]:g} s, and no molecule of "
            f"{', '.join(choice.molecule_names[:8])} lasts from that to the next; give a span that starts later"
        )
    if not moves.any():
        raise _nothing(choice)
    with np.errstate(all="ignore"):
        mean = moved / moves
        error = np.sqrt((spread - 2 * mean * both + mean**2 * squares).clip(0) * count / (count - 1)) / moves
    seconds = times[lags] - times[0]
    per_slope = 1 / (2 * np.array([directions_of(system, index) for index in species]) * seconds[0])
    fitted = {"diffusion": mean[:, 0] * per_slope, "diffusion_error": error[:, 0] * per_slope}
    return xr.Dataset(
        {key: (("species", "lag"), x, {"units": "um^2"}) for key, x in (("mean", mean), ("error", error))}
        | {key: ("species", x, {"units": "um^2/s"}) for key, x in fitted.items()}
        | {
            "confinement": (
                "species",
                [_confinement(system, *one, seconds[0]) for one in zip(species, weights, strict=True)],
            )
        },
        {"species": choice.molecule_names, "lag": ("lag", seconds, {"units": "s"})},
    )


def _moments(track: NDArray, points: Floats, starts: NDArray, lag: int) -> list[float]:
    """Return the number of tracks and the sums of n, n², n s, s and s², where a track's n squared moves add up to s."""
    first = np.flatnonzero((track[lag:] == track[:-lag]) & starts[:-lag])
    n = np.bincount(track[first])
    s = np.bincount(track[first], np.square(points[first + lag] - points[first]).sum(axis=1))
    return [float(value) for value in (np.count_nonzero(n), n.sum(), n @ n, n @ s, s.sum(), s @ s)]


def _confinement(system: System, index: int, weights: Floats, seconds: float) -> float:
    """Return about the share by which walls or curvature lower the fitted coefficient.

    `weights` holds the number of observed positions in each compartment, over which the result is averaged.

    Walls of area A around the volume V take 4 A sqrt(D t / pi) / (3 d V) (Mitra and others, 1992). On a surface that is
    curved by H, a straight line between two places is short by about H^2 D t.
    """
    space, spread = system.space, system.species[index].diffusion * seconds
    is_flat, thickness = _is_seen_from_above(system, index), 2 * space.shape.half[-1]
    if surface := system.surface_of(index):
        sides, walled = surface.unrolled
        edges = 2 * float(np.sum(walled / sides))
        if is_flat:
            is_loop = surface.area > _WHOLE * (surface.shape.area - 2 * surface.shape.volume / thickness)
            edges = 0.0 if is_loop else 4 * thickness / surface.area
        return math.tanh(surface.curvature(True) ** 2 * spread + 2 * edges * math.sqrt(spread / math.pi) / 3)
    areas = np.array([area_around(space, compartment) for compartment in range(weights.size)])
    if space.shape.is_box:
        areas[0] -= 2 * space.volume * np.sum(space.periodic / (space.shape.high - space.shape.low))
    walls = areas / [compartment.volume for compartment in space.compartments]
    walls -= 2 / thickness if is_flat else 0.0
    shares = np.tanh(4 * walls.clip(0) * math.sqrt(spread / math.pi) / (3 * directions_of(system, index)))
    return float(weights @ shares / max(weights.sum(), 1))
