"""The rows of pairs and of landings: how far each reaches, and what its form needs to know."""

import math
from dataclasses import replace

import numpy as np

from brownzyme._model.geometry.lengths import corner_factor, disc_factor, half_ball_factor, patch_area
from brownzyme._planning.corrections import blind_time
from brownzyme._planning.forms import Disc, Encounter, HalfBall, Sensing
from brownzyme._planning.halfline import tested_radius
from brownzyme._planning.landings import Landing, Shielding, taking, usual_radius
from brownzyme._planning.mechanism import Mechanism
from brownzyme._planning.reaches import OVERLAP
from brownzyme._planning.tabulate.geometry import face_bits, surface_index
from brownzyme._planning.tabulate.rows import Row
from brownzyme._tables import encounters as layout

_ROUNDING = 1e-6  # keeps a pair at exactly the tested radius within reach
_FORGIVEN = 2 * OVERLAP
"""The share of the clashes for a ligand that count as an error. The shielding makes up for a ligand that two receptors
want, which leaves those that a third wants too. Either of the two has such a rival with the chance OVERLAP at most."""
_SPARE = 1.05  # on the radius that fits an anchored site, which is only approached
_FASTER = 3.0  # times a partner's diffusion coefficient, from which the partner counts as standing still


def is_walled(mechanism: Mechanism) -> bool:
    return mechanism.matched and mechanism.system.space.has_surfaces


def _is_pinned(mechanism: Mechanism, encounter: Encounter) -> bool:
    homes, volumes = mechanism.design.homes, mechanism.system.kind_volumes
    return any(not mechanism.system.diffusions[kind] and homes[kind] < volumes[kind] / 2 for kind in encounter.kinds)


def pair_row(mechanism: Mechanism, stated: Encounter) -> Row:
    """`room` is the measure over which an unbinding proposes, `rivals` are rows, and `values` is a table."""
    space, step, e = mechanism.system.space, mechanism.step, mechanism.encounters[stated.kinds]
    row: Row = {"a": e.kinds[0], "b": e.kinds[1], "bound": e.bound, "cover": e.cover, "piled": e.piled, "forgiven": 1.0}
    row |= {"share": e.share, "anchor": e.share, "spread": e.spread(step), "smoluchowski": 4 * math.pi * e.diffusion}
    row |= {"blind": blind_time(e, mechanism.forecast.duration), "pinned": _is_pinned(mechanism, e)}
    longest = min(np.compress(space.periodic, space.shape.half), default=math.inf)
    if isinstance(e, Disc):
        return _with_newborn(mechanism, e, row | _disc(mechanism, e, longest))
    if isinstance(e, Sensing):
        row |= _sensing(mechanism, e, row["pinned"])
    elif isinstance(e, HalfBall):
        row |= _half_ball(mechanism, e, mechanism.shielding[stated.channels[0]])
    else:
        row["reach"] = e.tested(step) * (corner_factor(space, row["pinned"]) if is_walled(mechanism) else 1.0)
    if e.arena.sites and e.cover and mechanism.matched and row["pinned"] and not isinstance(e, Sensing | HalfBall):
        row["reach"] = max(row["reach"], _SPARE * e.at_sites(e.cover, step)[0])
    # The ball is enlarged so that it holds its volume in the tightest corner.
    reach = min(row["reach"] * (1 + _ROUNDING), longest)
    return _with_newborn(mechanism, e, row | {"reach": reach, "room": 4 * math.pi / 3 * reach**3})


def _with_newborn(mechanism: Mechanism, pair: Encounter, row: Row) -> Row:
    """Name the kind that is tested at its birth, where birthplaces and partners can be correlated.

    That is a ligand beside its receptors' surface, or the faster of two whose partner stays within reach for a step.
    """
    system, (a, b) = mechanism.system, pair.kinds
    fast, slow = (a, b) if pair.share > 0.5 else (b, a)
    stays = 2 * system.diffusions[slow] * mechanism.step < row["reach"] ** 2
    tested = stays and system.diffusions[fast] > _FASTER * system.diffusions[slow]
    if row.get("form") == 1:
        fast = a if system.dimensions[a] == 3 else b
        tested = system.diffusions[fast] > 0
    return row | {"newborn": fast if tested and mechanism.matched and (mechanism.forecast.uneven or pair.piled) else -1}


def _sensing(mechanism: Mechanism, pair: Sensing, pinned: bool) -> Row:
    system, radius = mechanism.system, pair.tested(mechanism.step)
    space, (smaller, larger) = system.space, sorted(pair.kinds, key=lambda kind: system.kind_volumes[kind])
    row: Row = {"senses": True, "chance": min(mechanism.step / pair.refilled(radius), 1.0) if pair.cover else 1.0}
    if pair.surfaces == 1:
        row |= {"form": 1, "anchor": float(system.dimensions[pair.kinds[1]] == 2)}
        return row | {"reach": radius * half_ball_factor(space, radius)}
    if not pair.surfaces:
        return row | {"reach": radius * (corner_factor(space, pinned) if space.has_surfaces else 1.0)}
    surface = system.surface_of(larger)
    row |= {"form": 2, "reach": radius * (disc_factor(surface) if surface else corner_factor(space, False))}
    return row | ({} if system.surface_of(smaller) == surface else {"anchor": float(smaller == pair.kinds[1])})


def _among_rivals(mechanism: Mechanism, found: Shielding) -> Row:
    rivals = [
        {"kind": -1 if isinstance(one, Landing) else one.receptor, "weight": weight, "constant": taking(one)}
        | {"radius": usual_radius(one, mechanism.step)}
        for one, weight in zip(found.rivals, found.weights, strict=True)
        if found.most > found.least
    ]
    return {"rivals": rivals, "least": found.least, "most": found.most, "hollow": found.hollow}


def _half_ball(mechanism: Mechanism, pair: HalfBall, found: Shielding) -> Row:
    cover, space = pair.cover / (1 + found.least), mechanism.system.space
    radius = tested_radius(pair.radius(cover), pair.spread(mechanism.step))
    row = {"form": 1, "anchor": float(pair.receptor == pair.kinds[1]), "forgiven": _FORGIVEN}
    return row | {"cover": cover, "reach": radius * half_ball_factor(space, radius)} | _among_rivals(mechanism, found)


def _disc(mechanism: Mechanism, pair: Disc, longest: float) -> Row:
    """A binding that is undone keeps one radius, since its equilibrium is exact only then."""
    system, step = mechanism.system, mechanism.step
    undone = any(rule.undoes and rule.undoes.contacts == pair.kinds for rule in mechanism.rules)
    pair = replace(pair, oldest=pair.age, refilling=0.0, lag=0.0) if undone else pair
    smaller, larger = sorted(pair.kinds, key=lambda kind: system.kind_volumes[kind])
    surface, refill = system.surface_of(larger), pair.refilling / (pair.usual or 1.0)
    reach = (
        pair.tested(step) * (1 + _ROUNDING) * (disc_factor(surface) if surface else corner_factor(system.space, False))
    )
    # A run that goes on from another may find the depletion zones of a larger constant.
    reach /= math.sqrt(1 - layout.LARGEST_CORRECTION) if mechanism.forecast.moment.time and not undone else 1.0
    reach, most = min(reach, longest, pair.width / 2), pair.most_returns(pair.cover or 1.0, step)
    (tests, sums), lag = pair.returns(step), pair.lag / (pair.usual or 1.0)
    logs = np.arange(2 + int(layout.AGE_STEPS * math.log(max(pair.oldest / step, 1)))) / layout.AGE_STEPS
    row = {"form": 2, "reach": reach, "room": patch_area(surface, reach) if surface else math.pi * reach**2}
    row |= {"returns": min(pair.returns_at(pair.age, step), most) + lag - refill, "refill": refill}
    row |= {"follows_drives": not any(channel.readings for channel in pair.channels)}
    row |= {} if undone else {"values": (np.interp(logs, np.log(tests), sums).clip(max=most) + lag).tolist()}
    # On a face of the wall, a pair with one on the whole wall must react on that face.
    return row | ({} if system.surface_of(smaller) == surface else {"anchor": float(smaller == pair.kinds[1])})


def landing_row(mechanism: Mechanism, landing: Landing) -> Row:
    system, found = mechanism.system, mechanism.shielding[landing.channels[0]]
    bound = sum(rule.solved.bound for rule in mechanism.rules if rule.stated in landing.channels)
    cover, surface = bound / (1 + found.least), max(landing.surfaces, key=lambda one: one.area)
    depth, spread = landing.depth(mechanism.step), landing.spread(mechanism.step)
    returns = landing.returns(mechanism.step)
    taken = min(mechanism.step * cover / (1 - cover * returns) * (1 + _ROUNDING), depth)
    row = {"a": landing.ligand, "b": landing.ligand, "form": 3, "reach": depth, "room": taken}
    row |= {
        "bound": bound,
        "cover": cover,
        "spread": spread,
        "returns": returns,
        "share": taken / depth,
        "newborn": landing.ligand,
    }
    row |= {"smoluchowski": 4 * math.pi * landing.diffusion, "surface": surface_index(system, surface.name)}
    row |= {"faces": face_bits(landing.surfaces), "inward": surface.holds(landing.ligand // len(system.species))}
    return row | _among_rivals(mechanism, found)
