"""A Mechanism in plain data, for `explain`. Lengths are micrometres, times are seconds, and errors are shares."""

from itertools import combinations
from typing import Any

from brownzyme._diagnostics.causes import CAUSES, CORRECTIONS
from brownzyme._diagnostics.predicted import expected_events, predicted_errors, resolution
from brownzyme._diagnostics.rate_errors import where
from brownzyme._model.expressions.tree import ONE, names
from brownzyme._model.geometry.points import describe_extent
from brownzyme._model.geometry.space import Space
from brownzyme._model.time_factors import is_time_factor
from brownzyme._model.timeline import Action
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.estimates import Estimate
from brownzyme._planning.laws.fit import Curve
from brownzyme._planning.mechanism import Mechanism, Rule
from brownzyme._planning.well_mixed import mixing_times

_OF_THE_METHOD = ("contacts", "radii", "neighbours", "corrections")


def report(mechanism: Mechanism, followed: Mechanism) -> dict[str, Any]:
    """Return the description of a mechanism.

    A well-mixed reaction gets the partners, radii, neighbours and corrections that it has in `followed`, which is the
    mechanism in which every molecule is followed.
    """
    schedule, timeline = mechanism.design.schedule, mechanism.system.timeline
    mixing = mixing_times(mechanism.system)
    seconds = {name: mechanism.seconds(name) + mechanism.preparation_seconds for name in mechanism.costs}
    species = mechanism.system.species_of_populations
    waiting = list(dict.fromkeys(species[one].name for one in sorted(schedule.long_steps.populations)))
    reactions = [_describe(mechanism, rule) for rule in mechanism.rules]
    for own, rule in zip(reactions, followed.rules, strict=True):
        if own["stirred"] and rule.stated.well_mixed_law is None:
            other = _describe(followed, rule)
            own |= {key: other[key] for key in _OF_THE_METHOD}
            own["stirred"]["otherwise"] = other["method"]
        own |= _under_standard_terms(own)
    well_mixed = {
        mechanism.system.species_of_populations[population].name: float(mixing[population])
        for population in sorted(mechanism.design.well_mixed.populations)
    }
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
        "well_mixed": well_mixed,
        "stirred": dict(well_mixed),
        "moved_every": {
            species.name: int(steps)
            for species, steps in zip(
                mechanism.system.species_of_populations, mechanism.motion.update_intervals, strict=True
            )
            if steps > 1 and species.name not in waiting
        },
        "long_step": {"seconds": mechanism.step * schedule.long_steps.steps, "species": waiting} if waiting else None,
        "dimension": mechanism.system.space.dimension,
        "volume": mechanism.system.space.volume,
        "extent": f"it {describe_extent(mechanism.system.space)}",
        "compartments": _compartments(mechanism.system.space),
        "surface_areas": {surface.name: surface.area for surface in mechanism.system.surfaces},
        "has_gradients": mechanism.forecast.has_gradients,
        "molecules": round(float(mechanism.forecast.peaks.sum())),
        "memory_bytes": round(mechanism.costs[mechanism.engine].bytes),
        "reactions": reactions,
        "variables": [{"name": v.name, "start": v.start, "continuous": v.rate is not None} for v in timeline.variables],
        "actions": [_action(action) for action in timeline.actions],
    }


def _compartments(space: Space) -> list[dict[str, Any]]:
    return [
        {"name": one.name, "volume": one.volume, "parts": space.parts_of(index)}
        for index, one in enumerate(space.compartments)
    ]


def _under_standard_terms(reaction: dict[str, Any]) -> dict[str, Any]:
    """Return copies of a reaction's entries under the field's words. Their older keys stay, since they are public."""

    def key(term: str) -> str:
        return term.replace(" ", "_").replace("-", "_")

    corrections = reaction["corrections"] or {}
    return {
        "partners": list(reaction["contacts"]),
        "well_mixed": reaction["stirred"] and dict(reaction["stirred"]),
        "rate_errors": {key(CAUSES[cause].term): size for cause, size in reaction["errors"].items()},
        "rate_corrections": {key(CORRECTIONS[effect]): size for effect, size in corrections.items()},
    }


def _action(action: Action) -> dict[str, Any]:
    when = "whenever its condition turns true"
    if action.time is not None:
        when = f"at {action.time:g} s" + (f", and then every {action.every:g} s" if action.every else "")
        when += f" until {action.until:g} s" if action.until is not None else ""
    place = action.place
    where = "".join(f" {word} {name}" for word, name in (("in", place.inside), ("outside", place.outside)) if name)
    where += "".join(f" and {name}" for name in place.barred)
    where += f" at {list(place.point)}" if place.point else f" at {len(place.points):,} points" * bool(place.points)
    part = "" if action.share == ONE else "some of "
    does = [f"converts {part}{a} to {b}{where}" if b else f"removes {part}{a}{where}" for a, b in action.moves]
    does += [f"adds {name}{where}" for name, _ in action.adds] + [f"sets {name}" for name, _ in action.sets]
    does += [f"keeps the count of {name}{where}" for name, _, _ in action.keeps]
    return {"name": action.name, "when": when + ", after its delay" * (action.delay is not None), "does": does}


def _timing(channel: Channel) -> str | None:
    """Return the words for how a law follows the time and the variables."""
    parts = [
        "its rate follows the time exactly"
        if len(channel.partners) < 2
        else "its reaction radius changes with its rate constant"
    ]
    time_dependent = channel.time_factor or any(map(is_time_factor, names(channel.well_mixed_law or ONE)))
    parts = parts * bool(time_dependent) + [
        "its rate law takes the present time at each estimate of a concentration" for r in channel.estimates if r.live
    ]
    return "; ".join(parts) or None


def _exclusion_time(mechanism: Mechanism, channel: Channel) -> float:
    """Return the longest time, in seconds, for which two molecules that one event leaves behind ignore each other."""
    kept = [partner for partner, consumed in zip(channel.partners, channel.consumed, strict=True) if not consumed]
    geminate = {tuple(sorted(pair)) for pair in combinations([*kept, *channel.products], 2)}
    pairs = (mechanism.pairs[populations] for populations in geminate & mechanism.pairs.keys())
    return max((pair.exclusion_time(mechanism.forecast.duration) for pair in pairs), default=0.0)


def _method(mechanism: Mechanism, rule: Rule) -> str:
    channel, species = rule.stated, mechanism.system.species_of_populations
    which = "the nearest" if channel.well_mixed_law is None else "any"
    method = rule.kind.method(mechanism.design, channel)
    method += "".join(
        f", consuming {which} {species[population].name}" for population, _, taken in channel.needs if taken
    )
    method += rule.kind.method_details(mechanism.keeps_detailed_balance(rule.kind))
    if rule.reverses:
        method += ", with the products placed so that the equilibrium constant is exact"
    elif seconds := _exclusion_time(mechanism, channel):
        method += f"; the molecules that it leaves cannot react with each other for {seconds:.3g} s"
    return method


def _form_name(estimate: Estimate) -> str:
    if isinstance(estimate.form, Curve):
        return "closed" if estimate.form.closed else "fit"
    return "joint" if estimate.form.neighbour else "counts"


def _describe(mechanism: Mechanism, rule: Rule) -> dict[str, Any]:
    system, channel, forecast, step = mechanism.system, rule.stated, mechanism.forecast, mechanism.step_of(rule.stated)
    reaction, events = channel.reaction, expected_events(mechanism, channel)
    counted = [name for name in names(channel.well_mixed_law or ONE) if name in channel.populations]
    amounts = [forecast.means[population] for population, copies in channel.change.items() if copies < 0]
    corrections = {"box": rule.correction.box, "flicker": rule.correction.fluctuation} if rule.correction else {}
    corrections |= rule.kind.further_corrections(step)
    return {
        "name": reaction.name,
        "equation": reaction.equation,
        "compartment": where(mechanism, channel).strip() or None,
        "method": _method(mechanism, rule),
        "contacts": [system.species_of_populations[partner].name for partner in channel.partners],
        "timing": _timing(channel),
        "radii": rule.kind.radii(channel, step, mechanism.keeps_detailed_balance(rule.kind)),
        "neighbours": [
            {
                "species": list(estimate.factor.names),
                "neighbour": estimate.form.neighbour,
                "form": _form_name(estimate),
                "resolution": resolution(mechanism, channel, estimate),
            }
            for estimate in channel.estimates
        ],
        "stirred": None if channel.well_mixed_law is None else {"counts": counted, "otherwise": None},
        "expected_events": events,
        "time_scale": float(min(amounts, default=1.0)) * forecast.duration / events if events else None,
        "corrections": corrections if corrections and mechanism.matched else None,
        "errors": predicted_errors(mechanism, rule),
    }
