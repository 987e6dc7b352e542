"""The public Model."""

import html
from collections.abc import Collection
from pathlib import Path
from typing import Any, Protocol

from brownzyme._errors import ModelError, quote
from brownzyme._model.expressions.parser import normalise
from brownzyme._model.expressions.tree import substitute, to_text
from brownzyme._model.plain import plain
from brownzyme._model.sections.changes import Values, with_values
from brownzyme._model.sections.packing import mesh_files, with_packed_meshes
from brownzyme._model.sections.read import read_system
from brownzyme._model.sections.write import to_toml
from brownzyme._model.system import System


class Origin(Protocol):
    """The file that a model was imported from."""

    def changed(self, model: "Model", values: Values, pools: Collection[str] | None) -> "Model": ...

    def lasting(self, model: "Model", seconds: float) -> "Model":
        """Return the model for a run of another length, or the same one if nothing in it follows that."""

    def check_continues(self, earlier: System, later: System) -> None: ...


def new_values(values: Values) -> Values:
    for name, value in values.items():
        if value is None:
            raise ModelError(f"parameter {quote(name)} needs a number or a string such as '1 uM', not None")
    return {normalise(name): value for name, value in plain(values).items()}


class Model:
    """A model that has been checked, and cannot be altered.

    Each keyword is a section of a model file: `space`, `species`, `reactions`, `parameters`, `run`, `regions`,
    `variables`, `actions`, `formulas`, `outputs`, `report`, `units`, `title`, `notes` and `frozen`.
    All errors are reported in one `ModelError`.
    """

    _origin: Origin | None = None

    def __init__(self, /, **sections: Any) -> None:
        self._source: dict[str, Any] = plain(with_packed_meshes(sections))
        self._system = read_system(self._source)
        self._inputs = mesh_files(sections)
        """The files that it was read from."""

    def _read_from(self, paths: Collection[Path]) -> "Model":
        self._inputs = {*self._inputs, *paths}
        return self

    @property
    def species(self) -> tuple[str, ...]:
        """Return the names of the species."""
        return tuple(self._system.index)

    @property
    def parameters(self) -> dict[str, float | str]:
        """Return the parameters as they were written."""
        return dict(self._source.get("parameters", {}))

    @property
    def volume(self) -> float:
        """Return the volume of the space, in cubic micrometres. For a sheet it is the area."""
        return self._system.space.volume

    def with_parameters(self, /, **values: float | str) -> "Model":
        """Return a copy with these parameters changed, as if the values were written in the model's file.

        A species' name sets its starting amount, or its level if it is clamped. A variable's sets its start.
        """
        return self._changed(values)

    def _changed(self, values: Values, pools: Collection[str] | None = None) -> "Model":
        if self._origin:
            return self._origin.changed(self, new_values(values), pools)._read_from(self._inputs)
        return Model(**with_values(self._source, self._system, new_values(values)))._read_from(self._inputs)

    def _check_continues(self, earlier: "Model") -> None:
        """Refuse to go on from the molecules of `earlier`, if that would not be this model."""
        if self._origin:
            self._origin.check_continues(earlier._system, self._system)

    def to_toml(self) -> str:
        """Return the text of a model file."""
        return to_toml(self._source)

    def _with_run(self, **settings: Any) -> "Model":
        """Return a copy with other run settings.

        Listed times replace `time` and `samples`, and are replaced by them.
        """
        given = {key: value for key, value in settings.items() if value is not None}
        if not given:
            return self
        run = dict(self._source.get("run", {}))
        if "times" in given:
            run = {key: value for key, value in run.items() if key not in ("time", "samples")}
        elif "times" in run and given.keys() & {"time", "samples"}:
            run.setdefault("time", run.pop("times")[-1])
        model = Model(**self._source | {"run": run | given})._read_from(self._inputs)
        model._origin, seconds = self._origin, model._system.settings.time
        if not (self._origin and seconds) or seconds == self._system.settings.time:
            return model
        retimed = self._origin.lasting(self, seconds)
        return model if retimed is self else retimed._with_run(**given | {"time": None})._read_from(self._inputs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __repr__(self) -> str:
        system = self._system
        title = f" {system.title!r}" if system.title else ""
        reactions = len(self._source.get("reactions", []))
        size = f"{self.volume:.4g} um^{system.space.dimension}"
        return f"<Model{title}: {len(system.species)} species, {reactions} reactions, {size}>"

    def _repr_html_(self) -> str:
        species = [(s.name, f"{s.diffusion:g}", f"{s.amount:g}") for s in self._system.species]
        time_factors = self._system.timeline.time_factors
        reactions = [(one.name, to_text(substitute(one.law, time_factors))) for one in self._system.reactions]
        return (
            f"<p>{html.escape(repr(self)[1:-1])}</p>"
            + html_table(("species", "diffusion (µm²/s)", "molecules at the start"), species)
            + html_table(
                ("reaction", "events per µm³ and second" + ", or per µm²" * self._system.has_two_dimensions), reactions
            )
        )


def html_table(header: tuple[str, ...], rows: list[Any]) -> str:
    """Return a table for a notebook, with every cell escaped. Dollar signs are kept from MathJax."""

    def row(cells: Any, tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = row(header, "th") + "".join(row(cells, "td") for cells in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
