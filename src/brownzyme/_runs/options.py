"""Checks the options of `simulate`, `Simulation` and `explain`."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, Problems, quote, suggest
from brownzyme._formats.options import duration_text
from brownzyme._model import limits
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import LENGTH, TIME
from brownzyme._model.model import Model
from brownzyme._model.plain import plain

Sweep = Mapping[str, Iterable[float | str]] | Iterable[tuple[str, Iterable[float | str]]]
Times = Iterable[float | str]
PARTICLE_ENGINES = ("auto", "stepped", "hybrid")
ENGINES = (*PARTICLE_ENGINES, "ssa", "ode", "pde")
BOUNDARIES = ("matched", "published")
MOST_RUNS = 100_000_000
MOST_POINTS = 100_000
_RESERVED = ("replicate", "time", "species", "region", "counts", "region_counts", "molecules", "events")


def one_of(name: str, value: str, choices: Sequence[str]) -> str:
    value = plain(value)
    if not isinstance(value, str) or value.lower() not in choices:
        raise ModelError(
            f"{name}: unknown value {quote(value)}{suggest(str(value), choices, 'use ' + ', '.join(choices))}"
        )
    return value.lower()


def whole(name: str, value: object, least: int, most: int) -> int:
    value = value if isinstance(value, int) else plain(value)
    number = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not number or not least <= int(value) <= most:  # type: ignore[call-overload]
        raise ModelError(f"{name}: {quote(value)} must be a whole number from {least} to {most:,}")
    return int(value)  # type: ignore[call-overload]


def choose_seed(seed: int | None) -> int:
    return secrets.randbelow(10**12) if seed is None else whole("seed", seed, 0, 2**63 - 1)


def replicate_keys(seed: int, first: int, count: int, start_time: float = 0.0) -> NDArray:
    """Return four random words for each replicate. A run that goes on from a later time gets other words."""
    entropy = np.random.SeedSequence([seed, int(np.float64(start_time).view(np.uint64))])
    return np.random.Philox(entropy, counter=first).random_raw(4 * count).reshape(count, 4)


def seconds(name: str, value: float | str) -> float:
    try:
        return Scope({}, {}, (), Problems()).quantity(plain(value), TIME)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def micrometres(name: str, text: str) -> float:
    """Return a coordinate in micrometres, which may be negative."""
    size = text.strip().removeprefix("-")
    try:
        return Scope({}, {}, (), Problems()).quantity(size, LENGTH) * (1 if size == text.strip() else -1)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def read_spacing(value: float | str | None, engine: str) -> float | None:
    """Return the spacing of the grid in micrometres, if one is given."""
    if value is None:
        return None
    if engine != "pde":
        raise ModelError(f"spacing: {engine} has no grid; use --engine pde, or leave the spacing out")
    try:
        return Scope({}, {}, (), Problems()).positive(plain(value), LENGTH)
    except ModelError as error:
        raise ModelError(f"spacing: {error}") from None


def with_settings(
    model: Model,
    time: float | str | None = None,
    step: float | str | None = None,
    samples: int | None = None,
    times: Times | None = None,
) -> Model:
    """Return the model with these run settings. A bare number is in seconds, whatever the model's own units."""
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model, not {quote(model)}; read a file with brownzyme.load")

    def text(name: str, value: float | str | None) -> str | None:
        try:
            return None if value is None else duration_text(value, model.parameters)
        except ModelError as error:
            raise ModelError(str(error).replace("--time", name, 1)) from None

    listed = None
    if times is not None:
        if isinstance(times, str) or not isinstance(times, Iterable):
            raise ModelError(f"times: expected a list of times, such as [0, 0.5, 2], not {quote(times)}")
        given = plain(times if hasattr(times, "__array__") else list(times))
        listed = [f"{seconds('times', one)!r} s" for one in (given if isinstance(given, list) else [given])]
    return model._with_run(time=text("time", time), step=text("step", step), samples=samples, times=listed)


def read_sweep(sweep: Sweep | None) -> dict[str, list[float | str]]:
    named = None
    with suppress(TypeError, ValueError):
        pairs = list(sweep.items() if isinstance(sweep, Mapping) else () if sweep is None else sweep)
        named = {plain(name): given for name, given in pairs}
    if named is None or len(named) < len(pairs) or not all(isinstance(name, str) for name in named):
        raise ModelError(f"sweep: expected each name once with its values, such as {{'k': [1, 2]}}, not {quote(sweep)}")
    grid: dict[str, list[float | str]] = {}
    points = 1
    for name, given in named.items():
        values = plain(given) if hasattr(given, "__array__") else given
        listed = [] if isinstance(values, str) or not isinstance(values, Iterable) else plain(list(values))
        grid[name] = [float(value) if isinstance(value, Real) else str(value) for value in listed]
        if name in _RESERVED:
            raise ModelError(f"sweep: {quote(name)} names a part of every result; rename the parameter")
        if not listed or len(set(grid[name])) < len(listed):
            raise ModelError(f"sweep: give {quote(name)} a list of different values")
        points *= len(listed)
    limits.check(points, MOST_POINTS, "points in a sweep")
    return grid
