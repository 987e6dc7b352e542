"""The depletion zone around a pair in two dimensions, which deepens for as long as the two can react.

Its depth is the sum over the earlier tests of k(t) dt p(t), where p is the density of returning and k(t) the rate
constant at that time. So it depends on the age of the younger molecule, and on the constants that the pair has had.
"""

import math
from typing import Any

from brownzyme._compiled.layout import AGE_STEPS, DISC, MOST_BENT, Rules
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.reactions.local import Chemistry
from brownzyme._engine.reactions.radii import interpolated
from brownzyme._engine.state.molecules import UNRELATED
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.snapshot import CHANGES

_CHANGED = 0.1
"""The relative change of a rate constant that is recorded. The depletion zone lowers a rate by under a fifth, so a
smaller change moves the rate by under 2%."""


@kernel
def note_constants(p: Population, c: Chemistry) -> None:
    """Record the rate constant of each pair that has changed. The two oldest records are merged into their mean."""
    rules, line, now = c.rules, c.pace.line, p.clock[0].now * p.setup[0].step
    for which in range(rules.pairs.size):
        pair, history, constant = rules.pairs[which], c.histories[which], 0.0
        if pair.form != DISC:
            continue
        for index in range(pair.channels, pair.channels_end):
            channel, drive = rules.channels[index], 1.0
            if channel.drive >= 0 and pair.follows_drives:
                drive = max(line.values[line.state[0].clock + 1 + channel.drive] * channel.per_drive, 0.0)
            constant += channel.usual * drive
        if history.known and abs(constant - history.present) <= _CHANGED * max(constant, history.present):
            continue
        if history.known:
            until, constants, last = history.until, history.constants, CHANGES - 1
            if until[last] > -math.inf:
                share = (until[last - 1] - until[last]) / max(now - until[last], 1e-300)
                constants[last - 1] = share * constants[last - 1] + (1 - share) * constants[last]
            for later in range(last, 0, -1):
                until[later], constants[later] = until[later - 1], constants[later - 1]
            until[0], constants[0] = now, history.present
        history.present, history.known = constant, True


@inlined
def _returns_since(p: Population, rules: Rules, pair: Any, seconds: float) -> float:
    """Return the sum of dt p(t), in s/um^2, over the tests that a pair has had since that time."""
    tests = max(math.floor(p.clock[0].moved - seconds / p.setup[0].step + 1e-6), 0) + 1
    return interpolated(rules.values[pair.values : pair.values_end], math.log(tests) * AGE_STEPS)


@kernel
def depletion_of(p: Population, c: Chemistry, which: int, a: int, b: int) -> tuple[float, float]:
    """Return the sum of dt p(t) at the present constant, and the share that earlier constants have depleted.

    `a` and `b` are the slots of the two molecules, or -1 for a pair of the usual age.
    """
    rules, pair, history, born = c.rules, c.rules.pairs[which], c.histories[which], p.molecules.born
    if a < 0 or pair.values == pair.values_end:
        return pair.returns, 0.0
    young = a if born[a] >= born[b] else b
    if born[young] == -math.inf:
        return pair.returns, 0.0
    recent = later = _returns_since(p, rules, pair, max(born[young], history.until[0]))
    depleted = 0.0
    for change in range(CHANGES):
        if history.until[change] <= born[young]:
            break
        began = max(born[young], history.until[change + 1] if change + 1 < CHANGES else -math.inf)
        earlier = _returns_since(p, rules, pair, began)
        depleted, later = depleted + history.constants[change] * (earlier - later), earlier
    return recent - pair.refill * (p.molecules.makers[young] < UNRELATED), min(depleted, MOST_BENT)
