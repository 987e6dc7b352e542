"""The public Explanation."""

from __future__ import annotations

import copy
import html
from typing import TYPE_CHECKING, Any

from brownzyme._diagnostics.explanation_text import explanation_text
from brownzyme._diagnostics.report import report
from brownzyme._findings import Finding
from brownzyme._planning.mechanism import Mechanism

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Explanation:
    """What `explain` returns. Print it, or take its data with `to_dict`."""

    def __init__(self, mechanism: Mechanism, followed: Mechanism, findings: list[Finding], chosen: bool) -> None:
        """Describe a mechanism. `followed` is the same with no population well mixed, if the model can run so."""
        self._mechanism, self._followed, self._findings = mechanism, followed, findings
        self._data: dict[str, Any] = report(mechanism, followed) | {"warnings": list(self.warnings)}
        if not chosen:
            self._data["engine_reason"] = f"as given; {self._data['engine_reason']}"

    @property
    def findings(self) -> list[Finding]:
        """Return a record for each warning and note, with its reaction, cause, size and the species that it moves."""
        return list(self._findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return the messages of the findings."""
        return tuple(finding.message for finding in self._findings)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, in micrometres and seconds. Errors and corrections are shares of the rate."""
        return copy.deepcopy(self._data)

    def plot(self) -> Figure:
        """Draw each nonlinear rate law beside the rate that is simulated, and the reaction radius that gives it."""
        from brownzyme._pictures.laws import draw_laws

        return draw_laws(self._followed)

    def __str__(self) -> str:
        return explanation_text(self._data, self._findings)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(str(self))}</pre>'
