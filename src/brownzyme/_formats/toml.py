"""The model file."""

import re
import tomllib

from brownzyme._errors import ModelError, quote
from brownzyme._model.model import Model

# A comment or string, which stays as it is, or one typeset character outside them.
_PIECE = re.compile(r"""#.*|"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[^\x00-\x7f]""")
_PLAIN = dict.fromkeys("\u00a0\u2009\u202f\u2002\u2003\u3000", " ") | dict.fromkeys("−–", "-")
_PLAIN |= dict.fromkeys("“”„", '"') | dict.fromkeys("‘’", "'") | dict.fromkeys("\u200b\ufeff", "")
_LONGEST_KEY_PATH = re.compile(r"^[ \t\[]*+(?:[\w\"' \t-]*+\.){20}", re.MULTILINE)


def read_toml(text: str) -> Model:
    text = _PIECE.sub(lambda match: _PLAIN.get(match.group(), match.group()), text)
    if _LONGEST_KEY_PATH.search(text):
        raise ModelError("tables are nested beyond the limit of 10 levels")
    try:
        source = tomllib.loads(text)
    except RecursionError:
        raise ModelError("tables and lists are nested beyond the limit of 10 levels") from None
    except ValueError as error:
        raise ModelError(f"not valid TOML: {error}{_hint(str(error), text)}") from None
    return Model(**source)


def _hint(message: str, text: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place.group(1)) - 1].strip()[:300] if place else text.strip().split("\n")[-1][:300]
    code = line.partition("#")[0]
    if re.search(r"=\s*-?\d+,\d", code):
        remedy = "use a decimal point, and no thousands separator"
    elif re.search(r"=\s*[-+]?(\.\d|\d+\.(?!\d))", code):
        remedy = "write a digit on both sides of the decimal point"
    elif re.search(r"=\s*(True|False|TRUE|FALSE)\b", code):
        remedy = "write true and false in lower case"
    elif "overwrite" in message or "twice" in message or "Duplicate" in message:
        remedy = "this name is given twice"
    elif not code.partition("=")[0].isascii():
        remedy = "put a name with letters outside ASCII in double quotes"
    else:
        remedy = "put words, expressions and numbers with units in double quotes"
    return f" in {quote(line)}; {remedy}"
