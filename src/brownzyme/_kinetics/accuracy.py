"""Predicts how far each simulated rate is from its law, and words the warnings."""

import math

import numpy as np

from brownzyme._kinetics.channels import Channel, label
from brownzyme._kinetics.fit import Curve
from brownzyme._kinetics.mechanism import Mechanism, Rule
from brownzyme._kinetics.reading import Reading
from brownzyme._kinetics.step import sorting_rate, step_error_rate

_NOTICEABLE = 0.01
_FIRST_ORDER = 0.1
_MOST_WARNINGS = 10
_ADVICE = {
    "fit": "its law is too steep or uneven to be read from neighbours",
    "step": "use a shorter step",
    "crowding": "molecules react or are replaced before their surroundings settle, so Smoluchowski's radius fails",
    "slow_diffusion": "diffusion is too slow to mix what it reads or makes",
    "boundary": "use the matched boundary",
}


def resolution(reading: Reading, volume: float) -> float:
    """The radius of the ball that usually holds the neighbours that are read."""
    concentration = float(reading.usual.sum() if reading.factor.weights else reading.usual.min())
    return (3 / (4 * math.pi) * min(reading.form.neighbour / max(concentration, 1e-300), volume)) ** (1 / 3)


def expected_events(mechanism: Mechanism, channel: Channel) -> float:
    return mechanism.forecast.mean(channel.rates) * mechanism.forecast.duration


def predicted_errors(mechanism: Mechanism, rule: Rule) -> dict[str, float]:
    """Sizes of the relative errors in a rate, by cause, averaged over the run's events."""
    channel, forecast, correction = rule.stated, mechanism.forecast, rule.correction
    fit = sum(max(a.form.error, b.form.error) for a, b in zip(channel.readings, rule.solved.readings, strict=True))
    return {
        "fit": float(fit),
        "step": min(step_error_rate(channel, forecast, mechanism.traffic) * mechanism.step.step, 1.0),
        "crowding": correction.crowding if correction else 0.0,
        "slow_diffusion": _unmixed(mechanism, channel) + rule.placement.recombination,
        "boundary": _boundary_error(mechanism, rule),
    }


def _unmixed(mechanism: Mechanism, channel: Channel) -> float:
    """The rate drifts for as long as a neighbourhood lasts: 0.4 R^2 / D for a ball of radius R."""
    volume, coefficients = mechanism.system.space.compartments[channel.compartment].volume, mechanism.system.diffusions
    own = min((coefficients[kind] for kind in channel.contacts), default=0.0)
    lifetime = 0.0
    for reading in channel.readings:
        diffusion = own + coefficients[list(reading.kinds)].mean()
        radius = resolution(reading, volume)
        # A neighbourhood that fills the space is always mixed.
        local = max(1 - 2.837 / 1.2 * radius / volume ** (1 / 3), 0.0)
        lasts = min(0.4 * radius**2 / diffusion if diffusion else math.inf, mechanism.forecast.duration / 2) * local
        lifetime += lasts * reading.variance / max(channel.variance, 1e-300)
    drift = sorting_rate(channel, mechanism.forecast) * lifetime
    return float(drift / (1 + drift))


def _boundary_error(mechanism: Mechanism, rule: Rule) -> float:
    """The second order of the matched boundary's correction, or all that the published one leaves."""
    channel, system = rule.stated, mechanism.system
    size = abs(rule.correction.box + rule.correction.flicker) if rule.correction else 0.0
    if mechanism.matched:
        return size * size
    compartment = system.space.compartments[channel.compartment]
    volume, area = (
        compartment.volume,
        compartment.shape.area * np.mean([w[0] != "periodic" for w in system.space.walls]),
    )
    if rule.correction:
        size += 3 * mechanism.encounters[channel.contacts].tested(mechanism.step.step) * area / (16 * volume)
    for reading in channel.readings:
        count, form = max(round(reading.total * volume), 1), reading.form
        size += math.sqrt(reading.variance) * 3 * resolution(reading, volume) * area / (16 * volume)
        if isinstance(form, Curve) and form.neighbour == 1:
            # The nearest of N molecules encloses a share of the space that is Beta(1, N), and not exponential.
            tails = np.log((np.arange(2000) + 0.5) / 2000) / count
            exact, assumed = (form.at(np.log(volume * u)).mean() for u in (-np.expm1(tails), -tails))
            size += abs(exact / assumed - 1) if assumed else 0.0
    return float(size)


def _starts_piled(mechanism: Mechanism, channel: Channel) -> bool:
    species = mechanism.system.species_of_kinds
    involved = [species[kind] for kind in (*channel.contacts, *(k for r in channel.readings for k in r.kinds))]
    points = [one.place.point for one in involved if one.place.point and one.amount >= 1 and one.diffusion]
    return len(set(points)) < len(points)


def list_warnings(mechanism: Mechanism) -> list[str]:
    found: list[tuple[float, str]] = []
    events = [expected_events(mechanism, rule.stated) for rule in mechanism.rules]
    for rule, expected in zip(mechanism.rules, events, strict=True):
        name = label(rule.stated.reaction) + mechanism.system.space.where(rule.stated.compartment)
        errors = predicted_errors(mechanism, rule)
        size = abs(rule.correction.box) + rule.correction.flicker if rule.correction else 0.0
        if size > _FIRST_ORDER:
            errors["boundary"] *= not mechanism.matched
            text = f"its radius is not small beside the space or its neighbours, which moves its rate by {size:.0%}"
            found.append((size, f"{name}: {text}; the correction for that holds only up to about {_FIRST_ORDER:.0%}"))
        if _starts_piled(mechanism, rule.stated):
            found.append((0.1, f"{name}: its molecules start at one point, so its first events depend on the step"))
        for cause, error in errors.items():
            if error > _NOTICEABLE and (expected > 0.01 or cause == "fit"):
                text = f"its rate may be off by {error:.1%} ({cause.replace('_', ' ')})"
                found.append((error, f"{name}: {text}; {_ADVICE[cause]}"))
    lines = [line for _, line in sorted(found, key=lambda entry: -entry[0])]
    if len(lines) > _MOST_WARNINGS:
        lines[_MOST_WARNINGS:] = [f"{len(lines) - _MOST_WARNINGS} smaller errors are not listed; see brownzyme explain"]
    if mechanism.system.reactions and sum(events) < 1:
        lines.append(f"almost nothing happens: {sum(events):.2g} events are expected in the run; check the units")
    return lines
