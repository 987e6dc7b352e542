"""The record of a warning or a note. Code reads its fields, and its message is only for display."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

from brownzyme._errors import AccuracyWarning, ModelNote


@dataclass(frozen=True)
class Finding:
    """One warning or note about a run."""

    cause: str
    """A short identifier that does not change between releases, such as "step" or "slow_diffusion"."""
    message: str
    """The whole text, as `warnings` lists it."""
    reaction: str | None = None
    """The name of the reaction, if the finding is about one."""
    size: float = 0.0
    """The estimated relative error, as a fraction. It is 0 if there is no estimate."""
    species: tuple[str, ...] = ()
    """The species whose counts it may affect: those that the reaction changes, and all that depend on them."""
    remedy: str = ""
    """What the user can do about it, if anything."""
    direction: int = 0
    """+1 if the reaction runs too fast, -1 if it runs too slowly, and 0 if that is not known."""
    measured: bool = False
    """Whether the run measured the error. Otherwise it was predicted from the model."""
    is_note: bool = False
    """Whether it only says how the model was read."""
    context: str = ""
    """What distinguishes it from others with the same reaction and cause, such as its compartment."""

    def __str__(self) -> str:
        return self.message


def note(cause: str, message: str, remedy: str = "") -> Finding:
    """Return a finding that only says how the model was read."""
    return Finding(cause, message, remedy=remedy, is_note=True)


def identity(finding: Finding) -> tuple[object, ...]:
    """Return a key that is the same for two reports of one problem, whatever their sizes."""
    return finding.reaction, finding.cause, finding.context, () if finding.reaction else finding.species


def prefixed(prefix: str, finding: Finding) -> Finding:
    """Return the finding with a text before its message, such as the replicate that it is about."""
    return replace(finding, message=prefix + finding.message)


def from_stored(stored: dict[str, Any] | str, is_note: bool = False) -> Finding:
    """Return the finding that a file holds. Files up to format version 5 hold only its message."""
    if isinstance(stored, str):
        return Finding("unspecified", stored, is_note=is_note, context=stored)
    return replace(Finding(**stored), species=tuple(stored["species"]))


def labelled(finding: Finding) -> tuple[str, str]:
    """Return the word "note" or "warning", and the message."""
    return "note" if finding.is_note else "warning", finding.message


def warn(finding: Finding, stacklevel: int) -> None:
    """Raise the finding as a Python warning. `stacklevel` counts from the caller, as in `warnings.warn`."""
    warnings.warn(finding.message, ModelNote if finding.is_note else AccuracyWarning, stacklevel=stacklevel + 1)
