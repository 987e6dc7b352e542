"""Pictures of how each law is read from neighbours."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from brownzyme._accuracy.predicted import where
from brownzyme._errors import ModelError
from brownzyme._laws.factoring import values_of
from brownzyme._laws.fit import Curve
from brownzyme._laws.joint import Joint, joint_draws
from brownzyme._laws.mixing import ball_share
from brownzyme._laws.reading import Reading
from brownzyme._model.geometry.shapes import ball_radius
from brownzyme._pictures.figures import new_figure, panels, plain
from brownzyme._planning.forms import Disc, Sensing
from brownzyme._planning.mechanism import Mechanism, Rule

_POWERS = ("", "µm", "µm²", "µm³")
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
        reading = rule.stated.readings[index]
        volume, own = reading.volume, mechanism.system.kind_volumes[reading.kinds[0]]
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
        left.set_title(plain(rule.stated.reaction.name + where(mechanism, rule.stated)), fontsize="medium")
        right.semilogx(c * volume / own, scale * wanted, linewidth=3, alpha=0.5, label="requested")
        right.semilogx(c * volume / own, scale * achieved, "k--", linewidth=1, label="achieved")
        pooled = " and its pool" * (len(reading.factor.weights or ()) > 1)
        unit = _POWERS[mechanism.system.dimensions[reading.kinds[0]]]
        right.set(xlabel=f"{name}{pooled} (molecules per {unit})", ylabel=_constant_label(mechanism, rule))
        right.legend(frameon=False, fontsize="small")
    return figure


def _constant_label(mechanism: Mechanism, rule: Rule) -> str:
    system, channel = mechanism.system, rule.stated
    site = system.space.dimension - bool(channel.reaction.sides)
    power = int(system.dimensions[list(channel.contacts)].sum()) - site
    if channel.meets:
        return f"rate constant ({_POWERS[power]}/s)"
    return "rate per molecule (1/s)" if channel.contacts else f"events per {_POWERS[site]} and s"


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
    system, shares = mechanism.system, np.linspace(1e-3, 2.5, 300)
    dimension, room = system.dimensions[reading.lead], system.kind_volumes[reading.lead] / reading.volume
    distances = shares * ball_radius(usual * room / ball_share(system, channel, reading), dimension)
    values = reading.form.at(np.log(usual * shares**dimension)) * channel.usual / max(reading.value, 1e-300)
    paired = len(channel.contacts) == 2 and not isinstance(mechanism.encounters[channel.contacts], Disc | Sensing)
    axes.plot(distances, values * (mechanism.encounters[channel.contacts].radius(1.0) if paired else 1.0))
    axes.set_xlabel(f"distance to neighbour {reading.form.neighbour} of {plain(reading.factor.names[0])} (µm)")
    axes.set_ylabel("Smoluchowski radius (µm)" if paired else _constant_label(mechanism, rule))
