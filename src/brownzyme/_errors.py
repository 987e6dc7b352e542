"""Errors and warnings, and the helpers that word them."""

import difflib
import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_PROBLEMS = 50


class ModelError(ValueError):
    """Input that cannot be simulated. Each line of the message names a place and a cause."""


class Stopped(ModelError):
    """A run that could not go on, through no fault of its input."""


class StepTooLong(ModelError):
    """A binding radius or an adsorption layer does not fit into the space, but would at a shorter step."""


class AccuracyWarning(UserWarning):
    """A result may be inaccurate or incomplete. The message says by how much, and what to do."""


class ModelNote(AccuracyWarning):
    """How a model was read, or what was assumed in reading it."""


def printable(text: object, most: int | None = None) -> str:
    """Return users' text on one line, with control characters escaped so that a terminal shows them as text."""
    whole = str(text)
    if most is not None and len(whole) > most:
        whole = whole[: most - 3] + "..."
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in whole)


def quote(text: object) -> str:
    return f"'{printable(text, 80)}'"


def describe_failure(error: OSError) -> str:
    place = f"{printable(error.filename)}: " if error.filename else ""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return f"{place}{'cannot write: ' * full}{error.strerror or error}{'; make room on that disk' * full}"


def suggest(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """Return a "did you mean" clause, or `otherwise` when nothing is close."""
    lowered = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower()[:80], lowered, n=1, cutoff=0.6)
    if close:
        return f"; did you mean {quote(lowered[close[0]])}?"
    return f"; {otherwise}" if otherwise else ""


class Problems:
    """Collects a file's errors, so that they are reported together."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Record a ModelError raised in the block under `place`, and carry on after the block."""
        try:
            yield
        except ModelError as error:
            for line in str(error).splitlines():
                self.lines.append(f"{printable(place, 120)}: {line}")
        if len(self.lines) >= _MOST_PROBLEMS:
            raise ModelError("\n".join([*self.lines, "(stopped looking for more errors)"]))

    def add(self, place: str, message: str) -> None:
        with self.at(place):
            raise ModelError(message)

    def check(self, kind: type[ModelError] = ModelError) -> None:
        if self.lines:
            raise kind("\n".join(self.lines))
