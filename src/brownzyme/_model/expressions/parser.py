"""Text to an expression tree: arithmetic, known functions, declared names and numbers with units."""

import math
import re
import unicodedata
from collections.abc import Collection

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._model import limits
from brownzyme._model.expressions.tree import (
    CLOCK,
    COMPARISONS,
    UNARY,
    Call,
    Expression,
    Name,
    Number,
    check_size,
    evaluate,
)
from brownzyme._model.expressions.units import NONE, UNITS

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}(?:@\w+)?|\*\*|[<>=!]=|\S")
_SUPERSCRIPTS = re.compile("[⁻⁺]?(?:[⁰¹²³⁴⁵⁶⁷⁸⁹]+|ⁿ)")
_FRACTIONS = re.compile("[¼-¾⅐-⅞]")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‒‐‑", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff\u2060\u00ad\ufe0e\ufe0f", "")
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)
_ARITY = {**dict.fromkeys(UNARY, 1), "ln": 1, "pow": 2, "if": 3, "min": None, "max": None}
_MOST_COMPARED = 1000
_ALIASES = {"ln": "log", "pow": "^"}


def normalise(text: str) -> str:
    """Return typeset text as plain text, without superscripts, the Unicode minus, the micro sign or odd spaces."""
    if text.isascii():
        return text.strip()
    # Flattened without these marks, "10³" would read as 103, "2½" as 21/2, and "k₋₁" as k - 1.
    text = _FRACTIONS.sub(r"(\g<0>)", _SUPERSCRIPTS.sub(r"^\g<0>", text))
    text = text.replace("₋", "_minus").replace("₊", "_plus")
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()


def parse(text: str, declared: Collection[str]) -> Expression:
    """Parse `text`, in which every name must be `declared` or be a unit that follows a number."""
    limits.check(len(text), limits.EXPRESSION_CHARACTERS, "characters in one expression", "simplify it")
    parser = _Parser(text, declared)
    node = parser.whole()
    if parser.doubtful:
        name = parser.doubtful
        raise ModelError(
            f"{quote(text)} is ambiguous, since {quote(name)} is both a declared name and a unit; "
            f"move the number with its units to [parameters], or write ' / {name}' to divide by the name"
        )
    return node


def parse_quantity(text: str, declared: Collection[str]) -> Expression:
    """Parse like `parse`, but read "1e6 /M/s" as a number with units even where a parameter is called M."""
    limits.check(len(text), limits.EXPRESSION_CHARACTERS, "characters in one expression", "simplify it")
    try:
        parser = _Parser(text, ())
        with_units = parser.whole()
    except ModelError:
        return parse(text, declared)
    try:
        with_names = _Parser(text, declared).whole()
    except ModelError:
        return with_units
    clashes = [token for token in parser.tokens if token in declared]
    if with_names == with_units or len(clashes) < sum(token in UNITS for token in parser.tokens):
        return with_units
    raise ModelError(
        f"{quote(text)} is ambiguous, since {quote(clashes[0])} is both a parameter and a unit; "
        f"write '{clashes[0]}^-1' after the number for the unit, or '/({clashes[0]} * 1)' for the parameter"
    )


def truth(node: Expression) -> Expression:
    """Return an expression that is 1 where the node is not zero, and 0 where it is."""
    return node if isinstance(node, Call) and node.operator in COMPARISONS else Call("!=", (node, Number(0.0)))


def _alike(word: str, names: Collection[str]) -> list[str]:
    return [name for name in names if name[0] == word[0] and name[-1] == word[-1]][:_MOST_COMPARED]


class _Parser:
    def __init__(self, text: str, declared: Collection[str]) -> None:
        self.text, self.declared = text, declared
        self.plain = normalise(text)
        matches = list(_TOKEN.finditer(self.plain))
        self.tokens = [*(match.group() for match in matches), "", "", ""]
        self.spaced = [*(self.plain[match.start() - 1].isspace() for match in matches), True, True, True]
        """Whether a space comes before each token."""
        self.at = self.depth = 0
        self.doubtful = ""
        """A declared name that is spaced as a unit is, as in `2 /h`."""

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[min(self.at + ahead, len(self.tokens) - 1)]

    def take(self, *symbols: str) -> str:
        token = self.peek()
        if symbols and token not in symbols:
            return ""
        self.at += 1
        return token

    def unexpected(self) -> ModelError:
        token, where = self.peek(), quote(self.text)
        if token == "," and re.search(r"[0-9],[0-9]", self.plain):
            return ModelError(f"{where} has a comma in a number; use a decimal point, and no thousands separator")
        if re.match(r"[0-9_]|['’]", token) and re.search(r"[0-9][ _'’][0-9]{3}", self.plain):
            return ModelError(f"{where} has a separator in a number; write its digits together")
        if not token:
            return ModelError(f"{where} ends too early; look for a missing value or bracket")
        if re.fullmatch(NAME, token) and token not in self.declared:
            return ModelError(f"unknown unit or name {quote(token)} in {where}{suggest(token, UNITS)}")
        return ModelError(f"unexpected {quote(token)} in {where}; products need '*', and brackets must match")

    def whole(self) -> Expression:
        node = self.either()
        if self.peek():
            raise self.unexpected()
        return check_size(node)

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected()

    def takes_word(self, word: str) -> bool:
        return word not in self.declared and bool(self.take(word))

    def either(self) -> Expression:
        terms = [self.both()]
        while self.takes_word("or"):
            terms.append(self.both())
        return terms[0] if len(terms) == 1 else Call("max", tuple(map(truth, terms)))

    def both(self) -> Expression:
        terms = [self.negation()]
        while self.takes_word("and"):
            terms.append(self.negation())
        return terms[0] if len(terms) == 1 else Call("min", tuple(map(truth, terms)))

    def negation(self) -> Expression:
        return Call("==", (self.comparison(), Number(0.0))) if self.takes_word("not") else self.comparison()

    def comparison(self) -> Expression:
        left = self.sum()
        symbol = self.take(*COMPARISONS)
        if not symbol:
            return left
        right = self.sum()
        if self.take(*COMPARISONS):
            raise ModelError("comparisons cannot be chained; join them with 'and', as in 1 < x and x < 2")
        return Call(symbol, (left, right))

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else Call("neg", (self.product(),)))
        return terms[0] if len(terms) == 1 else Call("+", tuple(terms))

    def product(self) -> Expression:
        node = self.signed()
        while symbol := self.take("*", "/"):
            if symbol == "/" and re.match(r"\.?[0-9]", self.peek()) and self.peek(1) == "/" and self.unit_follows(2):
                raise ModelError(f"{quote(self.text)} is ambiguous; write '(1 / 2) * 1 /s' or '1 / (2 /s)'")
            node = check_size(Call(symbol, (node, self.signed())))
        return node

    def signed(self, with_units: bool = True) -> Expression:
        self.depth += 1
        limits.check(self.depth, limits.EXPRESSION_DEPTH, "levels of nesting in one expression", "simplify it")
        if sign := self.take("+", "-"):
            node = self.signed(with_units)
            if sign == "-":
                node = Number(-node.value, node.dimension) if isinstance(node, Number) else Call("neg", (node,))
        else:
            node = self.atom()
            if self.take("^", "**"):
                node = Call("^", (node, self.signed(with_units=False)))
            if with_units and self.starts_unit(node):
                self.take("1")
                node = self.units(Number(float(evaluate(node, {})), NONE))
        self.depth -= 1
        return node

    def atom(self) -> Expression:
        token = self.peek()
        if self.take("("):
            node = self.either()
            self.close()
            return node
        if re.match(r"\.?[0-9]", token):
            return Number(float(self.take()))
        if not re.match(NAME, token):
            raise self.unexpected()
        self.take()
        if token == "time" and CLOCK in self.declared and (self.peek(), self.peek(1)) == ("(", ")"):
            self.at += 2
            return Name(CLOCK)
        if self.take("("):
            return self.function(token)
        if token == "pi" and token not in self.declared:
            return Number(math.pi)
        if token == "time" and token not in self.declared and CLOCK in self.declared:
            return Name(CLOCK)
        if token not in self.declared:
            timed = "write 'time' for the time" if CLOCK in self.declared else "the time cannot appear here"
            hint = timed if token in ("t", "time") else "declare it"
            if "@" in token:
                hint = "only variables and actions read a species in a region, which needs a name without spaces"
            # Comparing with every name of a very large model would take minutes.
            near = self.declared if len(self.declared) <= _MOST_COMPARED else _alike(token, self.declared)
            raise ModelError(f"unknown name {quote(token)} in {quote(self.text)}{suggest(token, near, hint)}")
        return Name(token)

    def function(self, name: str) -> Expression:
        if name not in _ARITY:
            hint = suggest(name, _ARITY, f"the functions are {', '.join(_ARITY)}")
            raise ModelError(f"unknown function {quote(name)} in {quote(self.text)}{hint}")
        operands = [self.either()]
        while self.take(","):
            operands.append(self.either())
        self.close()
        if _ARITY[name] not in (None, len(operands)):
            raise ModelError(f"{name}() takes {_ARITY[name]} argument(s), not {len(operands)}, in {quote(self.text)}")
        return Call(_ALIASES.get(name, name), tuple(operands))

    def is_unit(self, ahead: int) -> bool:
        token = self.peek(ahead)
        return token in UNITS and token not in self.declared and self.peek(ahead + 1) != "("

    def unit_follows(self, ahead: int) -> bool:
        if self.peek(ahead) != "(":
            return self.is_unit(ahead)
        return self.is_unit(ahead + 1) and self.peek(ahead + 3) != "1"

    def starts_unit(self, node: Expression) -> bool:
        leaves = node.operands if isinstance(node, Call) and node.operator == "^" else (node,)
        if not all(isinstance(leaf, Number) and leaf.dimension is None for leaf in leaves):
            return False
        slash = int(self.peek() == "1")  # "0.1 1/s"
        if self.peek(slash) != "/":
            return self.is_unit(0) or (self.peek() == "(" and self.is_unit(1))
        name, spaced = self.peek(1), self.spaced[self.at : self.at + 2]
        if name in UNITS and name in self.declared and spaced == [True, False] and self.peek(2) != "(":
            self.doubtful = name
        return self.unit_follows(slash + 1)

    def units(self, total: Number, bracketed: bool = False) -> Number:
        """Return `total` multiplied by the run of units that comes next."""
        divided = False
        while True:
            symbol = self.peek() if self.peek() in ("*", "/") else ""
            if not self.unit_follows(len(symbol)):
                return total
            if divided and not symbol:
                raise ModelError(f"the units of {quote(self.text)} are ambiguous; bracket all that follows '/'")
            self.at += len(symbol)
            divided = symbol == "/"
            if not bracketed and self.take("("):
                unit = self.units(Number(1.0, NONE), bracketed=True)
                self.close()
            elif self.peek() in UNITS:
                unit = UNITS[self.take()]
            else:
                raise self.unexpected()
            power = self.unit_power() * (-1 if divided else 1)
            length, time = total.dimension or NONE
            unit_length, unit_time = unit.dimension or NONE
            value = total.value * float(evaluate(Call("^", (unit, Number(power))), {}))
            total = Number(value, (length + power * unit_length + 0.0, time + power * unit_time + 0.0))

    def unit_power(self) -> float:
        if self.peek() == "-" and self.peek(1) in list("1234") and not any(self.spaced[self.at : self.at + 2]):
            self.take()  # "s-1", pasted without its superscript
            return -float(self.take())
        if not self.take("^", "**"):
            return 1.0
        power = self.signed(with_units=False)
        if not isinstance(power, Number):
            raise ModelError(f"the power of a unit must be a number, in {quote(self.text)}")
        return power.value
