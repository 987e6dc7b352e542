"""The error of a law whose anchored reader lies beside a source or a sink, from what the run's probes have measured.

`_engines/particles/control/site_probes.py` counts the molecules in ever smaller spheres around the reader. That gives
the concentration at the reader, over its mean among the neighbours. The law is then compared at the two.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from brownzyme._diagnostics.audit import SURE, Audit
from brownzyme._model.geometry.shapes import radius_of_measure
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.laws.factoring import values_of
from brownzyme._planning.laws.fit import Curve
from brownzyme._planning.tables.site_probes import SiteProbe, site_probes_of
from brownzyme._tables import columns

_CHANCE = 1e-6  # of a count that is taken to show a gradient. A study makes about a hundred such comparisons
_MANY, _VERY_SURE = 100, 5.0  # molecules in a sphere, and the standard errors that go with that chance
_SHARES = columns.SHRINKING ** np.arange(columns.SPHERES + 1)
_QUANTILES = (np.arange(4000) + 0.5) / 4000
_MOST = 100.0  # for the ratio of two rates


def misread_ratios(audit: Audit) -> Iterator[tuple[float, float]]:
    """Yield the simulated rate over the law's, and the distance to the neighbours in µm, where they surely differ."""
    probes = np.zeros((columns.SITE_PROBES, columns.SITE_PROBE_COLUMNS))
    measured = audit.tally[columns.COMPARED + audit.cells.size :]
    probes.flat[: measured.size] = measured
    for centre, tally in zip(site_probes_of(audit.mechanism.design, audit.channel), probes, strict=False):
        if tally[columns.WEIGHT] > 0:
            concentration = math.exp(tally[columns.LOGARITHM] / tally[columns.WEIGHT])
            radii = radius_of_measure(1.0, dimension := audit.mechanism.system.dimensions[centre.population]) * (
                _SHARES * (centre.neighbour - 1) / concentration
            ) ** (1 / dimension)
            profile = _profile(tally, _own_zone(audit, centre, concentration, radii))
            if profile[-1] != 1:
                yield _ratio(audit, centre, concentration, profile), float(radii[0])


def _own_zone(audit: Audit, centre: SiteProbe, concentration: float, radii: NDArray) -> NDArray:
    """Return the share by which the reader's own reactions move the concentration in each sphere, which is no error."""
    mechanism, channel, population = audit.mechanism, audit.channel, centre.population
    readers = max(mechanism.forecast.means[centre.anchor], 1.0) if centre.anchor >= 0 else 1.0
    events = audit.tally[columns.EVENTS] / (audit.replicates * mechanism.forecast.duration * readers)
    constant = abs(channel.change.get(population, 0)) * events / concentration
    if pair := mechanism.pairs.get(tuple(sorted((centre.anchor, population)))):
        constant = max(constant, pair.usual_constant)
    flat = mechanism.system.dimensions[population] == 2
    images = 1 + (channel.reaction.sides is not None)
    potential = -2 * np.log(radii) if flat else 1.5 * images / radii
    return np.asarray(constant * (potential - potential[0]) / (4 * math.pi * mechanism.system.diffusions[population]))


def _profile(tally: NDArray, forgiven: NDArray) -> NDArray:
    """Return the mean concentration in each sphere and then at the centre, over that in the largest.

    Within the sphere that shows the largest difference, it is taken to change once more by as much as it last did.
    """
    from scipy.special import gammainc

    spheres = tally[columns.FIRST_SPHERE :].reshape(columns.SPHERES, columns.SPHERE_COLUMNS).T
    found, expected = spheres[columns.FOUND], spheres[columns.EXPECTED]
    ratios = np.append(1.0, spheres[columns.RATIO] / tally[columns.WEIGHT])
    errors = np.sqrt(spheres[columns.RATIO_VARIANCE]) / tally[columns.WEIGHT]
    more = gammainc(found + 1e-9, expected * (1 + forgiven[1:])) < _CHANCE
    fewer = 1 - gammainc(found + 1, expected / (1 + forgiven[1:])) < _CHANCE
    gaps = np.abs(ratios[1:] - 1) - forgiven[1:] * ratios[1:].clip(max=1)
    # In a pulse the plain counts may cancel. The weighted ones hold by themselves once there are many.
    many = (found > _MANY) & (gaps * np.sqrt(ratios[1:].clip(max=1)) > _VERY_SURE * errors)
    counted = (gaps > SURE * errors) & np.where(ratios[1:] > 1, more, fewer) & (ratios[1:] > 0)
    shown = np.flatnonzero(many | counted) + 1
    if not shown.size:
        return np.ones(_SHARES.size + 1)
    # The plain counts are far less noisy than the weighted ones, and give the size unless the two surely differ.
    plain = found / (expected + 1e-300)
    ratios[1:] = np.where((found > 0) & (np.abs(plain - ratios[1:]) < SURE * errors), plain, ratios[1:])
    # Once a source has been shown, a smaller sphere counts if it holds more than chance allows, however few those are.
    last = int(shown[np.argmax(np.abs(np.log(ratios[shown])))])
    while last < columns.SPHERES and ratios[last + 1] > ratios[last] > 1 and more[last]:
        last += 1
    centre = ratios[last] ** 2 / ratios[last - 1] if (ratios[last] - ratios[last - 1]) * (ratios[last] - 1) > 0 else 0
    return np.append(ratios[: last + 1], np.full(_SHARES.size - last, centre or ratios[last]))


def _ratio(audit: Audit, centre: SiteProbe, concentration: float, profile: NDArray) -> float:
    estimate, system = centre.estimate, audit.mechanism.system
    scale = system.measures[centre.population] / estimate.volume
    name = estimate.factor.names[estimate.populations.index(centre.population)]
    usual = dict(zip(estimate.factor.names, estimate.usual, strict=True))
    levels = scale * concentration * np.array([1.0, profile[-1]])
    among, at_centre = np.nan_to_num(values_of(estimate.factor.law, usual | {name: levels}), posinf=0.0)
    read = among * _gain(estimate, centre.neighbour, scale * concentration, profile)
    return float(np.clip((read + 1e-300) / (at_centre + 1e-300), 1 / _MOST, _MOST))


def _gain(estimate: Estimate, outermost: int, concentration: float, profile: NDArray) -> float:
    """Return by what factor a rule that reads nearer neighbours than the probes do has followed the profile."""
    from scipy.special import betaincinv

    form = estimate.form
    if not isinstance(form, Curve) or form.neighbour >= outermost or len(estimate.populations) > 1:
        return 1.0
    # The share of the inner neighbours that lies within its own is Beta-distributed.
    logs = np.log(betaincinv(form.neighbour, outermost - form.neighbour, _QUANTILES**4))
    shares = np.log(np.append(_SHARES, 1e-30))[::-1]
    held = np.maximum.accumulate(shares + np.log(profile[::-1]))
    whole = math.log((outermost - 1) / concentration)
    followed, flat = (form.at(whole + own) @ _QUANTILES**3 for own in (np.interp(logs, held, shares), logs))
    return float(followed / flat) if flat > 0 else 1.0
