"""Checks the options of `load`. Errors name the flags of the command line."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from brownzyme._errors import ModelError, Problems
from brownzyme._model import limits
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.parser import normalise, parse_quantity
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import DIFFUSION, NONE, TIME, VOLUME
from brownzyme._model.plain import plain

Quantity = float | str
REST = "*"


@dataclass(frozen=True)
class Options:
    """The options of an import, in micrometres and seconds."""

    volume: float | None
    molecules: float | None
    diffusion: Mapping[str, float]
    time: str | None
    counts: bool


def read_options(volume: object, molecules: object, diffusion: object, time: object, counts: bool) -> Options:
    volume, molecules, diffusion = plain([volume, molecules, diffusion])
    problems = Problems()
    scope = Scope({}, {}, (), problems)
    size, count, coefficients = None, None, {}
    if volume is not None and molecules is not None:
        problems.add("--volume and --molecules", "each sets the volume; give one of them")
    with problems.at("--volume"):
        size = None if volume is None else scope.positive(volume, VOLUME)
    with problems.at("--molecules"):
        count = None if molecules is None else scope.positive(molecules, NONE)
        limits.check(count or 0, limits.MOLECULES, "molecules")
    given = diffusion if isinstance(diffusion, Mapping) else {} if diffusion is None else {REST: diffusion}
    for name, value in given.items():
        with problems.at("--diffusion" if name == REST else f"--diffusion {name}"):
            coefficients[normalise(str(name))] = scope.quantity(value, DIFFUSION)
    duration = None
    try:
        duration = None if time is None else duration_text(time)
    except ModelError as error:
        problems.lines.append(str(error))
    problems.check()
    return Options(size, count, coefficients, duration, bool(counts))


def duration_text(time: object, parameters: Collection[str] = ()) -> str:
    """Return the value for `run.time`, where a bare number would be read in the model's own units and not in
    seconds."""
    time = plain(time)
    try:
        tree = parse_quantity(time, parameters) if isinstance(time, str) else ex.ONE
        if ex.names(tree):
            return str(time)
        seconds = Scope({}, {}, (), Problems()).positive(time, TIME)
    except ModelError as error:
        raise ModelError(f"--time: {error}") from None
    has_units = any(isinstance(node, ex.Number) and node.dimension for node in ex.walk(tree))
    return normalise(str(time)) if has_units else f"{ex.to_text(ex.Number(seconds))} s"
