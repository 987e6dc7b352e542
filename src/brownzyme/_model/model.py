"""The public Model."""

import html
import math
from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._model.expression import to_text
from brownzyme._model.parser import normalise
from brownzyme._model.read import read_system
from brownzyme._model.toml_text import to_toml


def _plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in the types that TOML has. A key set to None counts as absent."""
    if depth > 10:
        raise ModelError("tables and lists are nested beyond the limit of 10 levels")
    if isinstance(value, Mapping):
        return {str(_plain(key, depth + 1)): _plain(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str.encode(value, errors="replace").decode()
    if isinstance(value, Integral) and abs(int(value)) < 2**63:
        return int(value)
    if isinstance(value, Real | Decimal):
        try:
            return float(value)
        except (OverflowError, ValueError):
            return math.inf
    return value


class Model:
    """A checked, immutable model, built with the model file's own words.

    Each keyword is a section of the file: `space`, `species`, `reactions`, `parameters`, `run`, `regions`,
    `formulas`, `outputs`, `units`, `title` and `notes`. All errors are reported in one `ModelError`.
    """

    def __init__(self, /, **sections: Any) -> None:
        self._source: dict[str, Any] = _plain(sections)
        self._system = read_system(self._source)

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(self._system.index)

    @property
    def parameters(self) -> dict[str, float | str]:
        """The parameters as they were written."""
        return dict(self._source.get("parameters", {}))

    @property
    def volume(self) -> float:
        """The volume of the space, in cubic micrometres."""
        return self._system.space.volume

    def with_parameters(self, /, **values: float | str) -> "Model":
        """A copy with these parameters changed. Whatever is written in terms of them follows."""
        parameters = self.parameters
        written = {normalise(name): name for name in parameters}
        for name, value in values.items():
            if normalise(name) not in written:
                raise ModelError(f"unknown parameter {quote(name)}{suggest(name, parameters, 'see [parameters]')}")
            parameters[written[normalise(name)]] = value
            if value is None:
                raise ModelError(f"parameter {quote(name)} needs a number or a string such as '1 uM', not None")
        return Model(**self._source | {"parameters": parameters})

    def to_toml(self) -> str:
        """The text of a model file."""
        return to_toml(self._source)

    def _with_run(self, **settings: float | str | None) -> "Model":
        given = {key: value for key, value in settings.items() if value is not None}
        return Model(**self._source | {"run": self._source.get("run", {}) | given}) if given else self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __repr__(self) -> str:
        system = self._system
        title = f" {system.title!r}" if system.title else ""
        reactions = len(self._source.get("reactions", []))
        return f"<Model{title}: {len(system.species)} species, {reactions} reactions, {self.volume:.4g} um^3>"

    def _repr_html_(self) -> str:
        species = [(s.name, f"{s.diffusion:g}", f"{s.amount:g}") for s in self._system.species]
        reactions = [(reaction.name, to_text(reaction.law)) for reaction in self._system.reactions]
        return (
            f"<p>{html.escape(repr(self)[1:-1])}</p>"
            + html_table(("species", "diffusion (µm²/s)", "molecules at the start"), species)
            + html_table(("reaction", "events per µm³ and second"), reactions)
        )


def html_table(header: tuple[str, ...], rows: list[Any]) -> str:
    """A table for a notebook, with every cell escaped. Dollar signs are kept from MathJax."""

    def row(cells: Any, tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = row(header, "th") + "".join(row(cells, "td") for cells in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
