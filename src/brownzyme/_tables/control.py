"""The tables by which a run chooses its step."""

from typing import Annotated

from numpy.typing import NDArray

from brownzyme._compiled.structs import ArrayOf, Floats, Row, Struct, Triple

REVIEW_INTERVAL = 128
"""The steps between two chances to lengthen the step."""
SECOND_ORDER_LOSS = 0.1
"""In a uniform space, a molecule that is lost at the rate w is rightly tested with the probability 1 - w dt / 2, so
that loss is no error. What remains is of order (w dt)² / 12. This share of w dt / 2 bounds that up to w dt = 0.6."""


class ControlSettings(Row):
    is_adaptive: bool
    may_lengthen: bool
    """Whether a doubled step would still divide the time between samples, and be within `longest_step`."""
    relative_step: float
    """The present step over the usual one."""
    aims: Triple
    """The step is shortened to keep each of its three errors under these."""
    patience: float
    """The events that a young run may lose beyond the aim before it shortens its step."""
    fewest_steps: float
    most_steps: float
    """The time since the last disturbance is cut into a number of steps between these two."""
    longest_step: float
    affordable_step: float
    """In seconds: no step may be longer than the first, and a step as long as the second is never too costly."""
    duration: float
    """The seconds that the forecast covers."""


class ControlTables(Struct):
    settings: ControlSettings
    forecast_steps: Annotated[NDArray, ArrayOf("f8", 2)]
    """A row for each time of the forecast: that time, and then the longest step for each channel from there on."""
    shortest_steps: Floats
    """For each channel, the step in seconds below which its errors no longer fall with the step."""
