"""Pictures of how each law is read from neighbours."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from brownzyme._diagnostics.rate_errors import where
from brownzyme._errors import ModelError
from brownzyme._model.geometry.shapes import radius_of_measure
from brownzyme._pictures.figures import new_figure, panels, plain
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.laws.factoring import values_of
from brownzyme._planning.laws.fit import Curve
from brownzyme._planning.laws.joint import Joint, joint_draws
from brownzyme._planning.laws.mixing import sphere_share
from brownzyme._planning.mechanism import Mechanism, Rule

_POWERS = ("", "µm", "µm²", "µm³")
_MOST_ROWS = 12


def draw_laws(mechanism: Mechanism) -> Figure:
    """Draw a row for each factor, with the boundary on the left and the law on the right.

    Other factors are as usual.
    """
    listed = [(rule, index) for rule in mechanism.rules for index in range(len(rule.stated.estimates))]
    if not listed:
        raise ModelError("no rate law needs a local concentration, so there is nothing to draw")
    figure = new_figure()
    grid = panels(figure, 2 * min(len(listed), _MOST_ROWS), columns=2)
    figure.set_size_inches(9, 0.4 + 1.5 * len(grid))
    if len(listed) > _MOST_ROWS:
        figure.suptitle(f"the first {_MOST_ROWS} of {len(listed)} factors")
    for (rule, index), left, right in zip(listed, grid[::2], grid[1::2], strict=False):
        estimate = rule.stated.estimates[index]
        volume, own = estimate.volume, mechanism.system.measures[estimate.populations[0]]
        scale = rule.stated.usual / max(estimate.value, 1e-300)
        name = plain(estimate.factor.names[0])
        usual = estimate.total if estimate.factor.weights else estimate.usual[0]
        top = min(estimate.ceilings[0] / volume, 100 * (usual + 1 / volume))
        c = np.geomspace(max(estimate.form.neighbour, estimate.floors[0], 1) / volume, top, 60)
        if isinstance(estimate.form, Curve):
            wanted, achieved = estimate.factor.of_sum(c), estimate.form.mean(c)
            _boundary(mechanism, rule, index, left)
        else:
            wanted, achieved = _slice(estimate, c, volume)
            reason = (
                "each species is estimated separately"
                if estimate.form.neighbour
                else "the law uses the mean concentrations"
            )
            left.text(0.5, 0.5, f"no single boundary:\n{reason}", ha="center", va="center")
            left.set_axis_off()
        left.set_title(plain(rule.stated.reaction.name + where(mechanism, rule.stated)), fontsize="medium")
        right.semilogx(c * volume / own, scale * wanted, linewidth=3, alpha=0.5, label="requested")
        right.semilogx(c * volume / own, scale * achieved, "k--", linewidth=1, label="achieved")
        pooled = " and its pool" * (len(estimate.factor.weights or ()) > 1)
        unit = _POWERS[mechanism.system.dimensions[estimate.populations[0]]]
        right.set(xlabel=f"{name}{pooled} (molecules per {unit})", ylabel=_constant_label(mechanism, rule))
        right.legend(frameon=False, fontsize="small")
    return figure


def _constant_label(mechanism: Mechanism, rule: Rule) -> str:
    system, channel = mechanism.system, rule.stated
    site = system.space.dimension - bool(channel.reaction.sides)
    power = int(system.dimensions[list(channel.partners)].sum()) - site
    if channel.is_encounter:
        return f"rate constant ({_POWERS[power]}/s)"
    return "rate per molecule (1/s)" if channel.partners else f"events per {_POWERS[site]} and s"


def _slice(estimate: Estimate, c: np.ndarray, volume: float) -> tuple[np.ndarray, np.ndarray]:
    points = np.vstack([c, np.repeat(estimate.usual[1:, None], c.size, axis=1)])
    wanted = values_of(estimate.factor.law, dict(zip(estimate.factor.names, points, strict=True)))
    if not isinstance(estimate.form, Joint):
        return wanted, wanted
    return wanted, joint_draws(estimate.factor, estimate.form, points, volume).mean(axis=1)


def _boundary(mechanism: Mechanism, rule: Rule, index: int, axes: Any) -> None:
    channel, estimate = rule.solved, rule.solved.estimates[index]
    assert isinstance(estimate.form, Curve) and estimate.target is not None
    usual = estimate.form.neighbour / max(estimate.total, estimate.target.low)
    system, shares = mechanism.system, np.linspace(1e-3, 2.5, 300)
    dimension = system.dimensions[estimate.lead]
    room = system.measures[estimate.lead] / estimate.volume
    distances = shares * radius_of_measure(usual * room / sphere_share(system, channel, estimate), dimension)
    values = estimate.form.at(np.log(usual * shares**dimension)) * channel.usual / max(estimate.value, 1e-300)
    radius_per_constant = rule.kind.smoluchowski_radius(1.0)
    axes.plot(distances, values * (radius_per_constant or 1.0))
    axes.set_xlabel(f"distance to neighbour {estimate.form.neighbour} of {plain(estimate.factor.names[0])} (µm)")
    axes.set_ylabel("Smoluchowski radius (µm)" if radius_per_constant else _constant_label(mechanism, rule))
