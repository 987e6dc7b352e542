"""How molecules meet and part at a surface: in a layer, in half a ball, or in a disc. See docs/method.md."""

import math
from typing import Any

from brownzyme._compiled.layout import DISC, HALF_BALL, LAYER
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.reactions.contact import first_is_centre
from brownzyme._engine.reactions.depletion import depletion_of, note_constants
from brownzyme._engine.reactions.local import Chemistry, choose_channel, note
from brownzyme._engine.reactions.radii import of_ball, of_disc, of_layer
from brownzyme._engine.search.neighbours import Contacts, nearest, others, within
from brownzyme._engine.space.lining import in_disc
from brownzyme._engine.space.questions import (
    ball_volume,
    can_meet,
    hidden_volume,
    layer,
    locate,
    off_surface,
    random_near,
    settle,
)
from brownzyme._engine.state.molecules import unbinding
from brownzyme._engine.state.population import Population, add
from brownzyme._engine.state.random import direction, uniform
from brownzyme._engine.vectors import BALL, Vector, along, dot, vector, wrapped

__all__ = ["note_constants"]

_RIVALS = 8  # neighbours, from which their density is known to about 40%. Only the square of that is left in the rate
_NOBODY = (-1, -1, -1, -1)


@kernel
def constant_needed(
    p: Population, c: Chemistry, which: int, other: int, site: Vector, apart: Vector, a: int, b: int
) -> float:
    """That whose ball around the site just reaches a molecule of the `other` kind. `a` and `b` are slots, or -1."""
    rules, pair = c.rules, c.rules.pairs[which]
    space, domain, radius = p.space, p.kinds[other].domain, math.sqrt(dot(apart, apart))
    centre = settle(space, domain, site) if pair.form == HALF_BALL else site
    if not can_meet(space, domain, centre, apart):
        return math.inf
    held = ball_volume(space, domain, centre, radius, space.frame[0].period)
    held = max(held - hidden_volume(space, p.random, domain, centre, radius), 0.0)
    if pair.form == HALF_BALL:
        return of_ball(rules, pair, (2 * held / BALL) ** (1 / 3)) / 2
    returns, depleted = depletion_of(p, c, which, a, b)
    return (1 - depleted) * of_disc(rules, pair, held, returns)


@kernel
def _density(p: Population, c: Chemistry, kind: int, site: Vector, contacts: Contacts) -> float:
    count, found = others(p.molecules, kind, contacts), c.reader.neighbours
    if count < _RIVALS or nearest(p, found, kind, site, _RIVALS, contacts, False) < _RIVALS:
        return count / p.kinds[kind].volume
    radius = math.sqrt(found.squared[_RIVALS - 1])
    area = ball_volume(p.space, p.kinds[kind].domain, site, radius, p.space.frame[0].view_period)
    return (_RIVALS - 1) / area if area > 0 else 0.0


@kernel
def _reaching(p: Population, c: Chemistry, pair: Any, ligand: Vector, contacts: Contacts, growth: float) -> int:
    """How many rivals would take a ligand from there, with their radii grown by that factor."""
    count = 0
    for row in range(pair.rivals, pair.rivals_end):
        rival = c.rules.rivals[row]
        if rival.kind >= 0:
            count += within(p, c.reader.neighbours, rival.kind, ligand, _RIVALS, contacts, False, growth * rival.radius)
        else:
            count += uniform(p.random) * max(rival.radius, pair.reach / 2) < rival.constant * p.setup[0].step
    return count


@kernel
def _shielding(p: Population, c: Chemistry, pair: Any, site: Vector, contacts: Contacts, total: float) -> float:
    """The share by which the rivals around a site make it too fast."""
    share, kappa, diffusion = 0.0, 0.0, pair.smoluchowski / (4 * math.pi)
    for row in range(pair.rivals, pair.rivals_end):
        rival = c.rules.rivals[row]
        density = _density(p, c, rival.kind, site, contacts) if rival.kind >= 0 else 1.0
        share, kappa = share + rival.weight * density, kappa + rival.constant * density
    if pair.form == HALF_BALL and kappa > 0:
        # The rivals also fill the hollow that a receptor digs, as crowding does in a volume.
        radius = total / (2 * math.pi * diffusion)
        spreads = min(pair.hollow, diffusion / kappa) / max(radius, pair.spread)
        share += kappa * radius / diffusion * math.log1p(spreads)
    return min(max(share, pair.least), pair.most)


@kernel
def shielded(
    p: Population, c: Chemistry, pair: Any, site: Vector, contacts: Contacts, needed: float, total: float
) -> float:
    """The constant that is needed among the rivals. They are looked for only where they could decide."""
    if not needed * (1 + pair.least) < total <= needed * (1 + pair.most):
        return needed
    return needed * (1 + _shielding(p, c, pair, site, contacts, total))


@kernel
def test_in_layer(p: Population, c: Chemistry, row: Any) -> tuple[int, Vector, Contacts]:
    """Test a molecule that lay in the layer beside a surface. Returns the channel that fires, or -1."""
    pair, molecules, site = c.rules.pairs[row.pair], p.molecules, vector(row.first)
    store, contacts = molecules.stores[pair.a], (pair.a, row.a + 0, -1, -1)
    if molecules.ids[store.start + row.a] < 0:
        return -1, site, contacts
    site = layer(p.space, pair.surface, row.b + 0, pair.inward, site, pair.reach)[1]
    needed = of_layer(pair, uniform(p.random))
    if needed > pair.cover:
        return -1, site, contacts
    chosen, total = choose_channel(p, c, pair, site, contacts, 1 / pair.cover)
    if total <= shielded(p, c, pair, site, contacts, needed, total):
        return -1, site, contacts
    # A molecule is tested once in the step, although the others of its kind are made and lost throughout.
    churn = c.rules.channels[chosen].sensitivity * c.reader.latest[0].churn
    note(p, c, chosen, True, churn + store.newborn / store.count, store.ghosts / store.count)
    return chosen, site, contacts


@kernel
def land_at_birth(p: Population, c: Chemistry, pair: Any, point: Vector, own: Contacts) -> tuple[int, Vector, Contacts]:
    """Test a molecule that was made within the layer, at the depth z. Returns the channel that fires, or -1.

    A layer of depth d takes molecules from farther out than the surface does. The later tests therefore miss the chance
    kappa e / (D + kappa z + kappa e), where e = (d - z)^2 / (2 d) is the mean of that extra depth.
    """
    diffusion, needed, site = pair.smoluchowski / (4 * math.pi), math.inf, point
    for face in range(6):
        if (pair.faces >> face) & 1:
            depth, foot = layer(p.space, pair.surface, face, pair.inward, point, pair.reach)
            if depth < pair.reach:
                chance, extra = uniform(p.random), (pair.reach - depth) ** 2 / (2 * pair.reach)
                length = (1 - chance) * extra - chance * depth
                if chance * diffusion < min(needed, pair.cover) * length:
                    needed, site = chance * diffusion / length, foot
    if needed > pair.cover:
        return -1, site, own
    chosen, total = choose_channel(p, c, pair, site, own, 0.0)
    if total <= needed:
        return -1, site, own
    note(p, c, chosen, True, 0.0, 0.0)
    return chosen, site, own


@kernel
def unbind(p: Population, c: Chemistry, channel: Any, site: Vector, contacts: Contacts, born: float) -> bool:
    """Propose the partner uniformly within reach, and accept it as often as it would bind from there."""
    rules, random, pair = c.rules, p.random, c.rules.pairs[channel.unbinds]
    at_a = pair.form != LAYER and first_is_centre(random, pair)
    stays, leaves = (pair.a, pair.b) if at_a else (pair.b, pair.a)
    found, point = _proposed(p, pair, leaves, site)
    if not found:
        return False
    apart, point = along(point, -1.0, site), wrapped(p.space.frame[0], point)
    if pair.form == LAYER:
        needed = of_layer(pair, uniform(random))
    else:
        needed = constant_needed(p, c, channel.unbinds, leaves, site, apart, -1, -1)
    if needed > pair.cover or (pair.form != LAYER and dot(apart, apart) > pair.reach**2):
        return False
    total, own = choose_channel(p, c, pair, site, _NOBODY, 0.0)[1], rules.channels[channel.undoes].constant
    share = _shielding(p, c, pair, site, contacts, total)
    if total <= needed * (1 + share):
        return False
    # A molecule that several want binds to each less often, and so must come from each less often.
    held, reaching = 0, _reaching(p, c, pair, point, contacts, (1 + share) ** (-1 / 3))
    for face in range(6 if pair.form == LAYER else 0):
        depth = layer(p.space, pair.surface, face, pair.inward, point, pair.reach)[0]
        if (pair.faces >> face) & 1 and depth <= pair.reach:
            held += 1
            reaching += held > 1 and of_layer(pair, uniform(random) / pair.share) < total
    crowd = 0.0 if pair.form == LAYER else _mean_density(p, leaves) + _mean_density(p, stays) * (pair.form == DISC)
    crowd = max(crowd * total * p.setup[0].step, 1e-12)
    if uniform(random) * (1 + reaching) * total > own * -math.expm1(-crowd) / crowd:
        return False
    add(p, leaves, point, p.clock[0].moved, born, unbinding(channel.undoes))
    if pair.form != LAYER:
        add(p, stays, site, p.clock[0].moved, born, unbinding(channel.undoes))
    return True


@inlined
def _mean_density(p: Population, kind: int) -> float:
    return p.molecules.stores[kind].count / p.kinds[kind].volume


@kernel
def _proposed(p: Population, pair: Any, kind: int, site: Vector) -> tuple[bool, Vector]:
    """A place for the molecule that leaves, before any periodic wall has wrapped it, and whether it can be there."""
    space, random, home = p.space, p.random, p.space.homes[kind]
    if home.surface >= 0:
        return random_near(space, random, home.surface, site, pair.reach)
    found = True
    if pair.form == LAYER:
        found, point = off_surface(space, pair.surface, pair.inward, site, pair.reach * uniform(random))
    elif pair.form == DISC:
        point = along(site, 1.0, in_disc(random, (0.0, 0.0, 1.0), pair.reach))
    else:
        point = along(site, pair.reach * uniform(random) ** (1 / 3), direction(random))
    return found and locate(space, wrapped(space.frame[0], point)) == home.compartment, point
