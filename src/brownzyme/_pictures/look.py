"""The colours and the units in which a result's species are shown."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from numpy.typing import NDArray

from brownzyme._measures.choice import Choice
from brownzyme._pictures.colours import palette, species_colours
from brownzyme._pictures.figures import plain
from brownzyme._results.text import own_units, unit_labels


@dataclass(frozen=True)
class Look:
    choice: Choice
    own_units: bool
    equation: xr.Dataset | None = None
    """The same measure of the reaction-diffusion equation, if that is to be drawn too."""

    @cached_property
    def _colours(self) -> dict[str, str]:
        """Return each column's colour. A species keeps its own in every picture, unless there are more than ten."""
        system = self.choice.result.model._system
        names = [one.name for one in self.choice.columns]
        fixed = dict(zip(system.index, species_colours(system), strict=True))
        few = len(fixed) <= 10 and any(name in fixed for name in names)
        own = {
            name: fixed[name] for name in names if name in fixed and (few or system.species[system.index[name]].colour)
        }
        spare = (colour for order in range(len(names) + len(own)) if (colour := palette(order)) not in own.values())
        return {name: own.get(name) or next(spare) for name in names}

    def colour(self, name: object) -> str:
        return self._colours[str(name)]

    def shades(self, name: object) -> Any:
        """Return a colour map from white through a species' colour to a dark shade of it."""
        colour = red, green, blue = to_rgb(self.colour(name))
        dark = 0.35 * red, 0.35 * green, 0.35 * blue
        return LinearSegmentedColormap.from_list("", [(0, (1.0, 1.0, 1.0)), (0.65, colour), (1, dark)])

    def scale(self, run: int) -> tuple[NDArray, list[str]]:
        """Return the factor on the count of each column, and its unit."""
        result, columns = self.choice.result, self.choice.columns
        system = result._model_at(run if self.own_units else 0)._system
        species = result._header.species
        factors = np.ones(len(columns))
        labels = unit_labels(system, species, self.own_units)
        for order, column in enumerate(columns if self.own_units else ()):
            region = result._header.regions[column.place - 1] if column.place else None
            factors[order] = own_units(system, species, region)[column.index]
        return factors, [plain(labels[column.index]) or "value" for column in columns]

    def density(self, name: object, in_volume: bool = False) -> tuple[float, str]:
        """Return the same for a species' molecules in each cubic or square micrometre."""
        system, index = self.choice.system, self.choice.system.index[str(name)]
        dimension = system.space.dimension if in_volume else system.dimensions[index]
        if not self.own_units or dimension < system.space.dimension or system.surface_of(index):
            return 1.0, f"molecules per µm{'³' if dimension == 3 else '²'}"
        order = [one.name for one in self.choice.columns].index(str(name))
        factors, units = self.scale(self.choice.runs[0])
        return factors[order] * system.space.volume, units[order]
