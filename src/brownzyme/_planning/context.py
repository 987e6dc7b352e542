"""What every part of planning may know about a run, whatever its time step."""

from dataclasses import dataclass
from functools import cached_property

from numpy.typing import NDArray

from brownzyme._model.system import System
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.localised import localised_populations
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.turnover import Turnover, occupied_measures


@dataclass(frozen=True)
class Context:
    system: System
    forecast: Forecast
    channels: list[Channel]
    turnover: Turnover
    matched: bool
    """Whether radii and estimates allow for walls and for the size of the space, or else follow the published rule."""

    @cached_property
    def occupied(self) -> NDArray:
        """Return for each population the volume, or the area, in which its molecules start or are made."""
        return occupied_measures(self.system, self.channels, self.forecast)

    @cached_property
    def localised(self) -> list[int]:
        """Return the populations that may be concentrated in a small part of their compartment."""
        return localised_populations(self.system, self.forecast)
