"""How molecules meet and part at a surface: in a layer, in half a ball, or in a disc. See docs/method.md."""

import math
from typing import Any

from brownzyme._compiled.layout import AGE_STEPS, DISC, HALF_BALL, LAYER, Rules
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.reactions.contact import STRANGERS, first_is_centre, kinship_of
from brownzyme._engine.reactions.local import Chemistry, local_value, note
from brownzyme._engine.reactions.radii import interpolated, of_ball, of_disc, of_layer
from brownzyme._engine.search.candidates import FRESH, Candidates, add_candidate
from brownzyme._engine.search.neighbours import Contacts, nearest, others, within
from brownzyme._engine.space.lining import in_disc
from brownzyme._engine.space.questions import (
    ball_volume,
    can_meet,
    hidden_volume,
    layer,
    lies_on,
    locate,
    off_surface,
    random_near,
    settle,
)
from brownzyme._engine.state.clock import CROWDED, RUNNING
from brownzyme._engine.state.molecules import UNRELATED, position, unbinding
from brownzyme._engine.state.population import Population, add
from brownzyme._engine.state.random import direction, uniform
from brownzyme._engine.vectors import BALL, Vector, along, dot, wrapped

_RIVALS = 8  # neighbours, from which their density is known to about 40%. Only the square of that is left in the rate
_RETAKEN = 0.75
"""The most often that a new molecule is taken back, by a disc that is larger to match. Two channels that lie side by
side would otherwise pass it to and fro for ever."""
_TRIES = 12  # for a site nearby, of which a box yields a third or fewer
_NOBODY = (-1, -1, -1, -1)


@kernel
def constant_needed(
    p: Population, rules: Rules, pair: Any, other: int, site: Vector, apart: Vector, a: int, b: int
) -> float:
    """That whose ball around the site just reaches a molecule of the `other` kind. `a` and `b` are slots, or -1."""
    space, domain, radius = p.space, p.kinds[other].domain, math.sqrt(dot(apart, apart))
    centre = settle(space, domain, site) if pair.form == HALF_BALL else site
    if not can_meet(space, domain, centre, apart):
        return math.inf
    held = ball_volume(space, domain, centre, radius, space.frame[0].period)
    held = max(held - hidden_volume(space, p.random, domain, centre, radius), 0.0)
    if pair.form == HALF_BALL:
        return of_ball(rules, pair, (2 * held / BALL) ** (1 / 3)) / 2
    return of_disc(rules, pair, held, _returns(p, rules, pair, a, b))


@inlined
def _returns(p: Population, rules: Rules, pair: Any, a: int, b: int) -> float:
    """Two molecules have been digging their hollow since the younger was made."""
    if a < 0 or pair.values == pair.values_end:
        return pair.returns
    born = p.molecules.born
    young = a if born[a] >= born[b] else b
    if born[young] == -math.inf:
        return pair.returns
    tests = max(math.floor(p.clock[0].step - born[young] / p.setup[0].step + 1e-6), 1)
    returns = interpolated(rules.values[pair.values : pair.values_end], math.log(tests) * AGE_STEPS)
    return returns if p.molecules.makers[young] == UNRELATED else returns - pair.refill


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
def _choose(
    p: Population, c: Chemistry, pair: Any, site: Vector, contacts: Contacts, scale: float
) -> tuple[int, float]:
    """One of a pair's channels by their constants at a site, and the sum of those."""
    chosen, total, c.reader.latest[0].churn = -1, 0.0, 0.0
    for channel in range(pair.channels, pair.channels_end):
        value = local_value(p, c, channel, site, site, contacts, scale)
        total += value
        if value > 0 and (value == total or value > total * uniform(p.random)):
            chosen = channel
    return chosen, total


@kernel
def test_alone(p: Population, c: Chemistry, row: Any) -> tuple[int, Vector, Contacts]:
    """Test a molecule in a layer, or one that has just left the surface. Returns the channel that fires, or -1."""
    pair, molecules = c.rules.pairs[row.pair], p.molecules
    kind = pair.b if pair.form == HALF_BALL and pair.anchor == 0 else pair.a
    store, contacts = molecules.stores[kind], (kind, row.a + 0, -1, -1)
    site = position(molecules, store.start + row.a)
    if molecules.ids[store.start + row.a] < 0:
        return -1, site, contacts
    if row.b != FRESH:
        site = layer(p.space, pair.surface, row.b + 0, pair.inward, site, pair.reach)[1]
        needed, scale = of_layer(pair, uniform(p.random)), 1 / pair.cover
    else:
        needed, site, contacts = _at_birth(p, c, pair, site, contacts)
        scale = 0.0
    if needed > pair.cover:
        return -1, site, contacts
    chosen, total = _choose(p, c, pair, site, contacts, scale)
    if total <= (needed if row.b == FRESH else shielded(p, c, pair, site, contacts, needed, total)):
        return -1, site, contacts
    # A molecule is tested at the step's end, although the others of its kind are made and lost throughout.
    churn = c.rules.channels[chosen].sensitivity * c.reader.latest[0].churn
    note(p, c, chosen, True, churn + store.newborn / store.count, store.ghosts / store.count)
    return chosen, site, contacts


@kernel
def _at_birth(p: Population, c: Chemistry, pair: Any, point: Vector, own: Contacts) -> tuple[float, Vector, Contacts]:
    """The constant that would take a new molecule back before its first test, and where and by whom."""
    if pair.form == LAYER:
        for face in range(6):
            volume, foot = layer(p.space, pair.surface, face, pair.inward, point, 1e-4 * pair.spread)
            if (pair.faces >> face) & 1 and volume < 1e-4 * pair.spread:
                chance = uniform(p.random)
                return chance / (1 - chance) / pair.missed, foot, own
        return math.inf, point, own
    molecules, found, kind = p.molecules, c.reader.neighbours, pair.a if pair.anchor == 0 else pair.b
    domain, slot = p.kinds[kind].domain, molecules.stores[own[0]].start + own[1]
    index = domain - p.setup[0].compartments
    if uniform(p.random) > _RETAKEN or not molecules.stores[kind].count or not lies_on(p.space, index, point):
        return math.inf, point, own
    # It comes back to the surface about one step's length away.
    landed, site = False, point
    for _ in range(_TRIES):
        if not landed:
            landed, site = random_near(p.space, p.random, index, point, min(pair.spread, pair.hollow / 2))
    site = wrapped(p.space.frame[0], site) if landed else point
    for rank in range(nearest(p, found, kind, site, min(2, molecules.stores[kind].count), own, False)):
        index = found.indices[rank]
        other = molecules.stores[kind].start + index
        if kinship_of(p, pair, slot, other) == STRANGERS:
            area = ball_volume(p.space, domain, site, math.sqrt(found.squared[rank]), p.space.frame[0].view_period)
            met = (kind, index, own[0], own[1]) if pair.anchor == 0 else (own[0], own[1], kind, index)
            return _RETAKEN * area / pair.missed, position(molecules, other), met
    return math.inf, point, own


@kernel
def list_fresh(p: Population, rules: Rules, candidates: Candidates, kind: int, slot: int) -> None:
    for which in rules.partners[rules.roles[kind].partners : rules.roles[kind].partners_end]:
        if rules.pairs[which].missed > 0:
            add_candidate(candidates, which, slot - p.molecules.stores[kind].start, FRESH)
    if candidates.lengths[0].listed + p.setup[0].most_fresh > candidates.listed.size and p.signals[0].status == RUNNING:
        p.signals[0].status = CROWDED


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
        needed = constant_needed(p, rules, pair, leaves, site, apart, -1, -1)
    if needed > pair.cover or (pair.form != LAYER and dot(apart, apart) > pair.reach**2):
        return False
    total, own = _choose(p, c, pair, site, _NOBODY, 0.0)[1], rules.channels[channel.undoes].constant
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
    add(p, leaves, point, born, unbinding(channel.undoes))
    if pair.form != LAYER:
        add(p, stays, site, born, unbinding(channel.undoes))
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
