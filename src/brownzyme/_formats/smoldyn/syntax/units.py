"""Smoldyn's units. Every number is turned into micrometres and seconds as it is read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from brownzyme._errors import ModelError, quote, suggest

Dimension = tuple[int, int]
"""The powers of length and of time."""
NONE, LENGTH, TIME, FREQUENCY, SPEED, DIFFUSION = (0, 0), (1, 0), (0, 1), (0, -1), (1, -1), (2, -1)

_PREFIXES = {"M": 6, "k": 3, "h": 2, "da": 1, "": 0, "d": -1, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_LENGTHS = {f"{prefix}m": 10.0 ** (power + 6) for prefix, power in _PREFIXES.items()}
_TIMES = {f"{prefix}s": 10.0**power for prefix, power in _PREFIXES.items() if power <= 0}
_TIMES |= {"min": 60.0, "hr": 3600.0, "day": 86400.0, "year": 365.25 * 86400, "yr": 365.25 * 86400}
_FACTOR = re.compile(r"([./*]?)([A-Za-z]+|1)(?:\^?(-?\d))?")


@dataclass(frozen=True)
class Units:
    length: float = 1.0
    """The unit of length, in micrometres."""
    time: float = 1.0
    """The unit of time, in seconds."""

    def of(self, dimension: Dimension) -> float:
        return float(self.length ** dimension[0] * self.time ** dimension[1])


def _spelt(text: str) -> str:
    return text.replace("\u00b5", "u").replace("\u03bc", "u")


def _unknown(word: str) -> ModelError:
    return ModelError(f"unknown unit {quote(word)}{suggest(word, [*_LENGTHS, *_TIMES], 'use one such as um or ms')}")


def read_units(words: Sequence[str], before: Units) -> Units:
    """Return the units that a statement sets. A unit of energy is only for filaments."""
    for word in map(_spelt, words):
        if word in _LENGTHS:
            before = replace(before, length=_LENGTHS[word])
        elif word in _TIMES:
            before = replace(before, time=_TIMES[word])
        elif not re.fullmatch("[a-z]?J", word):
            raise _unknown(word)
    return before


def stated_size(text: str, dimension: Dimension) -> float:
    """Return the size of the units after a bar, such as `um^2/s`."""
    size, powers, at, text = 1.0, [0, 0], 0, _spelt(text)
    while at < min(len(text), 100):
        if not (factor := _FACTOR.match(text, at)):
            break
        power = int(factor[3] or 1) * (-1 if factor[1] == "/" else 1)
        at = factor.end()
        if factor[2] != "1":
            if factor[2] not in _LENGTHS | _TIMES:
                raise _unknown(factor[2])
            size *= (_LENGTHS | _TIMES)[factor[2]] ** power
            powers[factor[2] in _TIMES] += power
    if at < len(text) or tuple(powers) != dimension:
        wanted = ".".join(f"{unit}^{power}" for unit, power in zip(("um", "s"), dimension, strict=True) if power)
        raise ModelError(
            f"{quote(text)} does not fit here; " + (f"give units like {wanted}" if wanted else "remove it")
        )
    return size
