"""Checks on the form of a model's tables, shared by the readers of each section."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from brownzyme._errors import ModelError, Problems, quote, suggest
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import LENGTH
from brownzyme._model.geometry.shapes import Point


def table(
    value: object, place: str, problems: Problems, keys: Collection[str] | None = None, example: str = ""
) -> dict[str, Any]:
    """Return `value` as a table without its unknown keys, which are reported."""
    if not isinstance(value, Mapping):
        problems.add(
            place, f"expected a table of keys and values, not {quote(value)}{example and '; write ' + example}"
        )
        return {}
    for key in value:
        if keys is not None and key not in keys:
            problems.add(place, f"unknown key {quote(key)}{suggest(key, keys, 'the keys are ' + ', '.join(keys))}")
    return {key: item for key, item in value.items() if keys is None or key in keys}


def required(fields: Mapping[str, Any], key: str, example: str) -> Any:
    if key not in fields:
        raise ModelError(f"missing; add one, such as {key} = {example}")
    return fields[key]


def text(value: object) -> str:
    if not isinstance(value, str):
        raise ModelError(f"expected text in quotes, not {quote(value)}")
    return value


def names(value: object) -> list[str]:
    if not isinstance(value, list):
        raise ModelError(f'expected a list of names, such as ["A", "B"], not {quote(value)}')
    return [normalise(text(item)) for item in value]


def choice(value: object, options: Sequence[str]) -> str:
    word = normalise(text(value)).lower()
    if word not in options:
        raise ModelError(f"unknown value {quote(value)}{suggest(word, options, 'choose from ' + ', '.join(options))}")
    return word


def colour(value: object) -> str:
    """Return a colour as #rrggbb. A name is one of the web's, or else of the xkcd colour survey."""
    word = text(value).strip().lower()
    if re.fullmatch("#[0-9a-f]{6}", word):
        return word
    from matplotlib.colors import CSS4_COLORS, XKCD_COLORS

    known = {name[5:].replace(" ", ""): code for name, code in XKCD_COLORS.items()} | CSS4_COLORS
    if (word := word.replace(" ", "")) not in known:
        raise ModelError(f"unknown colour {quote(value)}{suggest(word, known, 'give a name, or #rrggbb')}")
    return str(known[word]).lower()


def several(value: object, length: int, form: str) -> list[Any]:
    if not isinstance(value, list) or len(value) != length:
        raise ModelError(f"expected {form}, not {quote(value)}")
    return value


def point(value: object, scope: Scope) -> Point:
    listed = several(value, scope.dimension, point_form(scope))
    return tuple(scope.quantity(item, LENGTH, signed=True) for item in listed)


def point_form(scope: Scope) -> str:
    return "[x, y, z]" if scope.dimension == 3 else "[x, y]"
