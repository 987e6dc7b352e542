"""Pictures of how each law is read from neighbours."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from brownzyme._errors import ModelError
from brownzyme._laws.factoring import values_of
from brownzyme._laws.fit import Curve
from brownzyme._laws.joint import Joint, joint_draws
from brownzyme._laws.reading import Reading
from brownzyme._pictures.plots import new_figure, panels, plain
from brownzyme._planning.mechanism import Mechanism, Rule

_MOST_ROWS = 12


def draw_laws(mechanism: Mechanism) -> Figure:
    """A row for each factor: the boundary on the left, and the law on the right. Other factors are as usual."""
    listed = [(rule, index) for rule in mechanism.rules for index in range(len(rule.stated.readings))]
    if not listed:
        raise ModelError("no reaction reads a neighbour, so there is no boundary to draw")
    figure = new_figure()
    grid = panels(figure, 2 * min(len(listed), _MOST_ROWS), columns=2)
    figure.set_size_inches(9, 0.4 + 1.5 * len(grid))
    if len(listed) > _MOST_ROWS:
        figure.suptitle(f"the first {_MOST_ROWS} of {len(listed)} factors")
    for (rule, index), left, right in zip(listed, grid[::2], grid[1::2], strict=False):
        reading, volume = (
            rule.stated.readings[index],
            mechanism.system.space.compartments[rule.stated.compartment].volume,
        )
        scale, name = rule.stated.usual / max(reading.value, 1e-300), plain(reading.factor.names[0])
        usual = reading.total if reading.factor.weights else reading.usual[0]
        top = min(reading.ceilings[0] / volume, 100 * (usual + 1 / volume))
        c = np.geomspace(max(reading.form.neighbour, reading.floors[0], 1) / volume, top, 60)
        if isinstance(reading.form, Curve):
            wanted, achieved = reading.factor.of_sum(c), reading.form.mean(c)
            _boundary(mechanism, rule, index, left)
        else:
            wanted, achieved = _slice(reading, c, volume)
            reason = "each species has its own neighbour" if reading.form.neighbour else "the law reads the counts"
            left.text(0.5, 0.5, f"no single boundary:\n{reason}", ha="center", va="center")
            left.set_axis_off()
        left.set_title(
            plain(rule.stated.reaction.name + mechanism.system.space.where(rule.stated.compartment)), fontsize="medium"
        )
        right.semilogx(c, scale * wanted, linewidth=3, alpha=0.5, label="requested")
        right.semilogx(c, scale * achieved, "k--", linewidth=1, label="achieved")
        pooled = " and its pool" * (len(reading.factor.weights or ()) > 1)
        right.set(xlabel=f"{name}{pooled} (molecules per µm³)", ylabel=_constant_label(rule))
        right.legend(frameon=False, fontsize="small")
    return figure


def _constant_label(rule: Rule) -> str:
    return ("events per µm³ and s", "rate per molecule (1/s)", "rate constant (µm³/s)")[len(rule.stated.contacts)]


def _slice(reading: Reading, c: np.ndarray, volume: float) -> tuple[np.ndarray, np.ndarray]:
    points = np.vstack([c, np.repeat(reading.usual[1:, None], c.size, axis=1)])
    wanted = values_of(reading.factor.law, dict(zip(reading.factor.names, points, strict=True)))
    if not isinstance(reading.form, Joint):
        return wanted, wanted
    return wanted, joint_draws(reading.factor, reading.form, points, volume).mean(axis=1)


def _boundary(mechanism: Mechanism, rule: Rule, index: int, axes: Any) -> None:
    channel, reading = rule.solved, rule.solved.readings[index]
    assert isinstance(reading.form, Curve) and reading.target is not None
    usual = reading.form.neighbour / max(reading.total, reading.target.low)
    distances = np.linspace(1e-3, 2.5, 300) * (3 * usual / (4 * np.pi)) ** (1 / 3)
    values = reading.form.at(np.log(4 * np.pi / 3 * distances**3)) * channel.usual / max(reading.value, 1e-300)
    paired = len(channel.contacts) == 2
    axes.plot(distances, values * (mechanism.encounters[channel.contacts].radius(1.0) if paired else 1.0))
    axes.set_xlabel(f"distance to neighbour {reading.form.neighbour} of {plain(reading.factor.names[0])} (µm)")
    axes.set_ylabel("Smoluchowski radius (µm)" if paired else _constant_label(rule))
