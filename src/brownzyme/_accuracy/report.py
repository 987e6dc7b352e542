"""A Mechanism in plain data, for `explain`. Lengths are micrometres, times are seconds, and errors are shares."""

from itertools import combinations
from typing import Any

from brownzyme._accuracy.predicted import expected_events, predicted_errors, resolution, where
from brownzyme._laws.channels import Channel
from brownzyme._laws.fit import Curve
from brownzyme._laws.reading import Reading
from brownzyme._model.drives import is_drive
from brownzyme._model.expressions.tree import ONE, names
from brownzyme._model.timeline import Action
from brownzyme._planning.corrections import blind_time
from brownzyme._planning.forms import Disc
from brownzyme._planning.mechanism import Mechanism, Rule
from brownzyme._planning.stirring import mixing_times

_OF_THE_METHOD = ("contacts", "radii", "neighbours", "corrections")


def report(mechanism: Mechanism, followed: Mechanism) -> dict[str, Any]:
    """A stirred reaction has the contacts, radii, neighbours and corrections that it has where it is `followed`."""
    schedule, timeline = mechanism.design.schedule, mechanism.system.timeline
    mixing, seconds = mixing_times(mechanism.system), {name: mechanism.seconds(name) for name in mechanism.costs}
    reactions = [_describe(mechanism, rule) for rule in mechanism.rules]
    for own, rule in zip(reactions, followed.rules, strict=True):
        if own["stirred"] and rule.stated.counted is None:
            other = _describe(followed, rule)
            own |= {key: other[key] for key in _OF_THE_METHOD}
            own["stirred"]["otherwise"] = other["method"]
    return {
        "engine": mechanism.engine,
        "engine_reason": "estimated time for a replicate: " + ", ".join(f"{n} {s:.2g} s" for n, s in seconds.items()),
        "seconds": seconds[mechanism.engine],
        "boundary": "matched" if mechanism.matched else "published",
        "time": mechanism.forecast.duration,
        "step": mechanism.step,
        "step_reason": schedule.usual.reason,
        "step_adapts": schedule.adaptive,
        "first_step": mechanism.step * 0.5**schedule.opening,
        "stirred": {
            mechanism.system.species_of_kinds[kind].name: float(mixing[kind])
            for kind in sorted(mechanism.design.stirring.kinds)
        },
        "moved_every": {
            species.name: int(steps)
            for species, steps in zip(mechanism.system.species_of_kinds, mechanism.strides, strict=True)
            if steps > 1
        },
        "molecules": round(float(mechanism.forecast.peaks.sum())),
        "memory_bytes": round(mechanism.costs[mechanism.engine].bytes),
        "reactions": reactions,
        "variables": [{"name": v.name, "start": v.start, "continuous": v.rate is not None} for v in timeline.variables],
        "actions": [_action(action) for action in timeline.actions],
    }


def _action(action: Action) -> dict[str, Any]:
    when = "at the event or the moment that makes its condition true"
    if action.time is not None:
        when = f"at {action.time:g} s" + (f", and then every {action.every:g} s" if action.every else "")
        when += f" until {action.until:g} s" if action.until is not None else ""
    place = action.place
    where = "".join(f" {word} {name}" for word, name in (("in", place.inside), ("outside", place.outside)) if name)
    where += "".join(f" and {name}" for name in place.barred)
    where += f" at {list(place.point)}" if place.point else ""
    part = "" if action.share == ONE else "some of "
    does = [f"converts {part}{a} to {b}{where}" if b else f"removes {part}{a}{where}" for a, b in action.moves]
    does += [f"adds {name}{where}" for name, _ in action.adds] + [f"sets {name}" for name, _ in action.sets]
    does += [f"keeps the count of {name}{where}" for name, _, _ in action.keeps]
    return {"name": action.name, "when": when + ", after its delay" * (action.delay is not None), "does": does}


def _timing(channel: Channel) -> str | None:
    """How a law follows the time and the variables."""
    parts = [
        "its events are thinned, which is exact" if len(channel.contacts) < 2 else "its radius follows its constant"
    ]
    driven = channel.drive or any(map(is_drive, names(channel.counted or ONE)))
    parts = parts * bool(driven) + ["its law is worked out at each reading" for r in channel.readings if r.live]
    return "; ".join(parts) or None


def _blind_time(mechanism: Mechanism, channel: Channel) -> float:
    kept = [kind for kind, consumed in zip(channel.contacts, channel.consumed, strict=True) if not consumed]
    related = {tuple(sorted(pair)) for pair in combinations([*kept, *channel.products], 2)}
    pairs = [encounter for kinds, encounter in mechanism.encounters.items() if kinds in related]
    return max((blind_time(e, mechanism.forecast.duration) for e in pairs), default=0.0)


def _form_name(reading: Reading) -> str:
    if isinstance(reading.form, Curve):
        return "closed" if reading.form.closed else "fit"
    return "joint" if reading.form.neighbour else "counts"


def _describe(mechanism: Mechanism, rule: Rule) -> dict[str, Any]:
    system, channel, forecast, step = mechanism.system, rule.stated, mechanism.forecast, mechanism.step
    reaction, species = channel.reaction, system.species_of_kinds
    contacts, events = [species[kind].name for kind in channel.contacts], expected_events(mechanism, channel)
    method = [
        "at its point" if reaction.place.point else "at uniformly random places",
        f"at each {''.join(contacts)}",
        f"when {' meets '.join(contacts)}",
    ][len(contacts)]
    method = f"when {contacts[0]} meets the surface" if channel.landing else method
    which = "the nearest" if channel.counted is None else "any"
    method += "".join(f", taking {which} {species[kind].name}" for kind, _, taken in channel.needs if taken)
    counted = [name for name in names(channel.counted or ONE) if name in channel.kinds]
    if rule.undoes:
        method += ", with detailed balance against the binding"
    elif blind := _blind_time(mechanism, channel):
        method += f", with products that ignore their relatives for {blind:.3g} s so that they do not recombine"
    if rule.correction and mechanism.encounters[channel.contacts].piled:
        method += ", with immobile molecules at one point as one site"
    amounts = [forecast.means[kind] for kind, copies in channel.change.items() if copies < 0]
    radii, corrections = None, None
    if rule.correction:
        encounter = mechanism.encounters[channel.contacts]
        radii = {"smoluchowski": encounter.radius(channel.bound), "tested": encounter.tested(step)}
        radii["step_length"] = encounter.spread(step)
        corrections = {"box": rule.correction.box, "flicker": rule.correction.flicker}
        if isinstance(encounter, Disc):
            radii["smoluchowski"] = 0.0  # there is none in two dimensions
            ageing = not any(other.undoes and other.undoes.contacts == channel.contacts for other in mechanism.rules)
            method += ", within a disc" + " that grows with the pair's age" * ageing
            corrections |= {"returns": encounter.usual * encounter.returns_at(encounter.age, step)}
    for landing in (landing for landing in mechanism.design.landings if channel in landing.channels):
        radii = {"smoluchowski": 0.0, "tested": landing.depth(step), "step_length": landing.spread(step)}
    if found := mechanism.shielding.get(channel):
        corrections = (corrections or {}) | {"shielding": found.stepped + found.crowded}
    return {
        "name": reaction.name,
        "equation": reaction.equation,
        "compartment": where(mechanism, channel).strip() or None,
        "method": method,
        "contacts": contacts,
        "timing": _timing(channel),
        "radii": radii,
        "neighbours": [
            {
                "species": list(reading.factor.names),
                "neighbour": reading.form.neighbour,
                "form": _form_name(reading),
                "resolution": resolution(mechanism, channel, reading),
            }
            for reading in channel.readings
        ],
        "stirred": None if channel.counted is None else {"counts": counted, "otherwise": None},
        "expected_events": events,
        "time_scale": float(min(amounts, default=1.0)) * forecast.duration / events if events else None,
        "corrections": corrections if mechanism.matched else None,
        "errors": predicted_errors(mechanism, rule),
    }
