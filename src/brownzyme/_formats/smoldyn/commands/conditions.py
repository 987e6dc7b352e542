"""The commands that run another only if something holds, and formulas that read the running model."""

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from brownzyme._errors import ModelError, quote
from brownzyme._formats.smoldyn.commands.views import Tally, View
from brownzyme._formats.smoldyn.syntax.config import Where
from brownzyme._formats.smoldyn.syntax.formulas import Undefined, evaluate
from brownzyme._formats.smoldyn.syntax.words import Words

CONDITIONS = ("if", "ifflag", "ifprob", "ifno", "ifless", "ifmore", "ifincmpt", "ifchange")
_SYMBOLS = {"<": operator.lt, ">": operator.gt, "=": operator.eq, "!": operator.ne}
Value = Callable[[View], float]


@dataclass
class Condition:
    holds: Callable[[View], bool]
    tallies: list[Tally] = field(default_factory=list)


def read_formula(words: Words, text: str, tallies: list[Tally]) -> Value:
    """Return a formula, which is NaN where it has no value. The counts that it reads are added to `tallies`."""
    counted: dict[str, Tally] = {}

    def declare(name: str) -> float:
        if name.startswith("molcount("):
            counted[name] = Tally([(words.kinds_of(name[9:-1]), Where())])
        return math.nan if name in counted or name == "time" else words.variable(name)

    def value(view: View) -> float:
        def known(name: str) -> float:
            if name in counted:
                return float(counted[name].read(view.counts)[0])
            return view.time if name == "time" else words.variable(name)

        with suppress(ModelError):
            return evaluate(text, known, lambda low, high: low + (high - low) * view.random.random())
        return math.nan

    with suppress(Undefined):
        evaluate(text, declare, lambda low, high: math.nan)
    tallies += counted.values()
    return value


def _symbol(words: Words) -> Callable[[float, float], bool]:
    if (symbol := words.word("the comparison")) not in _SYMBOLS:
        raise ModelError(f"expected <, > or =, not {quote(symbol)}")
    return _SYMBOLS[symbol]


def read_condition(word: str, words: Words) -> Condition:
    if word == "if":
        tallies: list[Tally] = []
        left = read_formula(words, words.word("a value"), tallies)
        test = _symbol(words)
        right = read_formula(words, words.word("a value"), tallies)
        return Condition(lambda view: test(left(view), right(view)), tallies)
    if word == "ifflag":
        test, number = _symbol(words), words.number("the number")
        return Condition(lambda view: test(view.flag, number))
    if word == "ifprob":
        chance = words.share()
        return Condition(lambda view: view.random.random() < chance)
    kinds = words.kinds()
    test = {"ifno": operator.le, "ifless": operator.lt, "ifmore": operator.gt}.get(word) or _symbol(words)
    number = 0.0 if word == "ifno" else words.number("the number")
    place = Where(compartment=words.named(words.config.compartments, "compartment") if word == "ifincmpt" else None)
    tally = Tally([(kinds, place)])

    def changed(view: View) -> bool:
        kept, count = view.memory(tally), tally.read(view.counts)[0]
        before, kept["count"] = kept.get("count"), count
        return before is not None and test(count - before, number)

    return Condition(changed if word == "ifchange" else lambda view: test(tally.read(view.counts)[0], number), [tally])
