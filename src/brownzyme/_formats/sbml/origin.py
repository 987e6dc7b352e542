"""The file behind an imported model. A new value reads it again, so all follows as if it were written there."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, Problems, quote
from brownzyme._formats.options import Options
from brownzyme._formats.sbml.algebra import scaled
from brownzyme._formats.sbml.placement import Cube, place
from brownzyme._formats.sbml.pools import add_pools
from brownzyme._formats.sbml.read import read_sbml
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.parser import parse_quantity
from brownzyme._model.expressions.scope import in_units
from brownzyme._model.expressions.tree import Expression, Number
from brownzyme._model.model import Model
from brownzyme._model.sections.changes import Values, as_shown
from brownzyme._model.system import System


@dataclass(frozen=True)
class Origin:
    sbml: str
    options: Options
    values: Values = field(default_factory=dict)
    """The values that replace the file's own."""
    cube: Cube | None = None
    """The one that `molecules` chose. It is kept through later changes, so that their counts can be compared."""
    pools: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The weight of each species in each implied pool."""

    def read(self, guide: Model | None = None, pools: Collection[str] | None = None) -> Model:
        """Return the model. `guide` gives the meaning of units in the values, and only `pools` may be made species."""
        texts = {name: value for name, value in self.values.items() if isinstance(value, str)}
        if texts and guide is None:
            guide = replace(self, values={n: v for n, v in self.values.items() if n not in texts}).read()
        model = self._read(guide, pools)
        if guide and texts and (guide._system.units, guide.volume) != (model._system.units, model.volume):
            # The new values have changed what a unit means, so they are worked out again in this volume.
            assert isinstance(model._origin, Origin)
            return model._origin._read(model, pools)
        return model

    def _read(self, guide: Model | None, pools: Collection[str] | None) -> Model:
        formulas = {name: _in_file_units(name, value, guide) for name, value in self.values.items()}
        try:
            with np.errstate(all="ignore"):
                scheme = add_pools(read_sbml(self.sbml, formulas, self.options.counts), pools)
                for name in scheme.sizing & self.values.keys():
                    if guide and _has_units(self.values[name], guide):
                        raise ModelError(
                            f"{quote(name)} sets a size or a factor; give a bare number, in the file's unit"
                        )
                model, cube = place(scheme, self.options, self.values, self.cube)
        except ArithmeticError:
            raise ModelError("a size, unit or starting value is too large or too small to compute with") from None
        except RecursionError:
            raise ModelError("the model's formulas are nested too deeply; simplify them") from None
        model._origin = replace(self, cube=cube, pools=scheme.pools)
        return model

    def changed(self, model: Model, values: Values, pools: Collection[str] | None) -> Model:
        # A clamped species has two names, and the later value counts.
        both = {*values, *(f"{name}_level" for name in values if name in model._system.outputs)}
        kept = {name: value for name, value in self.values.items() if name not in both}
        changed = replace(self, values=kept | dict(values)).read(model, pools)
        run = model._source.get("run", {})
        return changed if changed._source.get("run", {}) == run else changed._with_run(**run)

    def lasting(self, model: Model, seconds: float) -> Model:
        return model

    def check_continues(self, earlier: System, later: System) -> None:
        """Refuse two models whose pools have different totals, since the molecules that are carried over keep those."""
        for pool, weights in self.pools.items():
            before, after = (
                np.array([w * one.species[one.index[name]].amount for name, w in {**weights, pool: -1.0}.items()])
                for one in (earlier, later)
            )
            if abs(before.sum() - after.sum()) > 1e-9 * np.abs(after).sum():
                raise ModelError(f"the total behind the pool {quote(pool)} cannot change in a run that has begun")


def in_volume_of(earlier: Model, model: Model) -> Model:
    """Return `model` in the cube that the same `molecules` chose for `earlier`, whose values or run time may have
    differed."""
    origin, side = model._origin, earlier._system.space.shape.width
    if not isinstance(origin, Origin) or not origin.cube or origin.cube.side == side:
        return model
    # A stored result has no other record of `molecules`, so these words are a part of the stored format.
    notes = [note for note in earlier._system.notes if f"peaks near {origin.options.molecules:g} molecules" in note]
    return replace(origin, cube=Cube(side, notes[0])).read() if notes else model


def _has_units(value: float | str, guide: Model) -> bool:
    tree = parse_quantity(value, guide.parameters) if isinstance(value, str) else ex.ONE
    return any(isinstance(node, Number) and node.dimension is not None for node in ex.walk(tree))


def _in_file_units(name: str, value: Any, guide: Model | None) -> Expression:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ModelError(f"{quote(name)}: expected a number or a string such as '1 uM', not {quote(value)}")
    if not isinstance(value, str):
        return Number(float(value))
    assert guide is not None
    system, problems = guide._system, Problems()
    with problems.at(name):
        formula = in_units(parse_quantity(value, guide.parameters), system.units.scale)
    problems.check()
    is_species = name in system.index or name in system.outputs
    return scaled(formula, as_shown(name, value, guide._source, system) or 1.0) if is_species else formula
