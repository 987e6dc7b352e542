"""The model file."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path

from brownzyme._errors import ModelError, quote
from brownzyme._model import limits
from brownzyme._model.model import Model
from brownzyme._model.sections.packing import mesh_files, with_packed_meshes

# An unclosed string runs to the end of its line or of the file, so that no text is scanned twice.
_COMMENT_OR_STRING = "|".join([
    r"#.*+",
    r'"{3}(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}',
    r"'{3}(?:[^']++|'(?!''))*+'{0,5}",
    r'"(?:[^"\\\n]++|\\.)*+"?',
    r"'[^'\n]*+'?",
])  # fmt: skip
_VERBATIM = re.compile(_COMMENT_OR_STRING)
# What a word processor or a paper leaves outside strings: curly quotes, names such as Γ, odd spaces and dashes.
_TYPESET = re.compile(
    rf"{_COMMENT_OR_STRING}|[“”„](?P<double>[^“”„\"\n]*+)[“”\"]?|[‘’](?P<single>[^‘’'\n]*+)[‘’']?"
    r"|(?P<key>\w++)(?=\s*+[=.\]])|\w++|[^\x00-\x7f]"
)
_PLAIN = dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
_LONG_KEY_PATH = re.compile(r"\.(?:[^.=,\n]*+\.){20}")
_FENCED = re.compile(r"(\s*+)```(?:toml)?(\n.*)```", re.DOTALL | re.IGNORECASE)
_PACKED = re.compile(r"\bdata = '[A-Za-z0-9+/=]++'")  # a mesh's triangles
_TOO_DEEP = "tables and lists are nested beyond the limit of 10 levels"


def read_toml(text: str, folder: Path = Path(), meshes: Mapping[str, str] = {}) -> Model:
    """Return the model of a text. Its meshes are looked for in `folder`, or else among the packed `meshes`."""
    if len(_PACKED.sub("", text).encode(errors="replace")) > limits.MODEL_FILE_BYTES:
        raise ModelError(f"the model file is larger than the limit of {limits.MODEL_FILE_BYTES // 2**20} MiB")
    if fenced := _FENCED.fullmatch(text.rstrip()):
        text = "".join(fenced.groups())
    if not text.isascii():
        _check_legible(text)
        text = _TYPESET.sub(_plain, text)
    # tomllib takes most of a kilobyte for each part of a dotted key, and a time that grows as their number squared.
    syntax = _VERBATIM.sub("", text)
    if _LONG_KEY_PATH.search(syntax) or "[" * 100 in syntax:
        raise ModelError(_TOO_DEEP)
    limits.check(sum(map(syntax.count, "=,.[")), limits.MODEL_FILE_ITEMS, "keys and values in one file")
    try:
        source = tomllib.loads(text)
    except RecursionError:
        raise ModelError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        raise ModelError(f"not valid TOML: {str(error)[-200:]}{_hint(str(error), text)}") from None
    except ValueError:
        raise ModelError("a number has thousands of digits; write it with an exponent, such as 1e6") from None
    return Model(**with_packed_meshes(source, folder, meshes))._read_from(mesh_files(source, folder))


def _check_legible(text: str) -> None:
    for number, line in enumerate(text.split("\n"), start=1):
        if "\ufffd" in line and "\ufffd" in _VERBATIM.sub(lambda m: "" if m[0].startswith("#") else m[0], line):
            raise ModelError(f"line {number} has characters in an unknown encoding; save the file as UTF-8")


def _plain(match: re.Match[str]) -> str:
    piece = match.group()
    if match.lastgroup == "key":
        return piece if piece.isascii() else f'"{piece}"'
    if match.lastgroup:
        mark = '"' if match.lastgroup == "double" else "'"
        return mark + match[match.lastgroup] + mark
    return " " if piece.isspace() else _PLAIN.get(piece, piece)


def _hint(message: str, text: str) -> str:
    place = re.search(r"at line (\d+), column \d+\)$", message)
    line = (text.split("\n")[int(place.group(1)) - 1] if place else text.strip().rpartition("\n")[2]).strip()[:300]
    code = _VERBATIM.sub('""', line)
    if "overwrite" in message or "twice" in message or "Duplicate" in message or "immutable" in message:
        remedy = "this name is given twice; each reaction starts with [[reactions]], in double brackets"
        remedy = remedy if "reactions" in code else remedy.partition(";")[0]
    elif re.search(r"=\s*[-+]?[\d.]+[,' ]\d", code):
        remedy = "use a decimal point, and no thousands separator"
    elif re.search(r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))", code):
        remedy = "write a digit on both sides of the decimal point"
    elif re.search(r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", code):
        remedy = "write true or false, in lower case"
    elif code.count("{") != code.count("}") or re.search(r",\s*}", code):
        remedy = "keep a table in braces on one line, with no comma before the closing brace"
    elif line.startswith((";", "//", "%")):
        remedy = "start a comment with #"
    elif "=" not in code and not code.startswith("["):
        remedy = "write each line as key = value"
    elif re.search(r"""Illegal character|Unterminated|Unescaped|Expected "'+" """, message):
        remedy = "close each string with the quote that opens it, and double any backslash in it"
    else:
        remedy = "put words, expressions and numbers with units in double quotes, and commas between items"
    return f" in {quote(line)}; {remedy}"
