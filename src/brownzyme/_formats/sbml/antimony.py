"""Antimony to SBML.

The library keeps global state, and can crash or run on without end on bad input, so it gets a process of its own.
"""

import importlib.util
import re
import subprocess
import sys
import unicodedata
from contextlib import suppress

from brownzyme._errors import ModelError, printable, quote
from brownzyme._formats.sbml.document import missing_package
from brownzyme._model import limits
from brownzyme._model.expressions.parser import normalise

_SECONDS = 20
_REFUSED = 3
_TRANSLATOR = f"""
import sys, antimony
if sys.platform == "linux":
    import resource
    ceiling = resource.getrlimit(resource.RLIMIT_DATA)[1]
    resource.setrlimit(resource.RLIMIT_DATA, (2**31 if ceiling < 0 else min(2**31, ceiling), ceiling))
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))
failed = antimony.loadAntimonyString(sys.stdin.buffer.read().decode()) < 0
text = None if failed else antimony.getSBMLString(antimony.getMainModuleName())
sys.stdout.buffer.write((text or antimony.getLastError()).encode(errors="replace"))
sys.exit(0 if text else {_REFUSED})
"""
_PROSE = re.compile(r'(```[\s\S]*?(?:```|\Z)|/\*[\s\S]*?(?:\*/|\Z)|(?://|#).*|"[^"\n]*"|["“”„][^"“”„\n]*["“”„])')
_ARROWS = {r"<-{1,2}>|<={1,2}>|[⇌⇄↔⇋⟷⇆→⟶]": "->", "[⇒⟹]": "=>", "[∅Ø⌀]": ""}
_HELD = "\0"
"""A line break within a comment. No text that we read has this character."""


def antimony_to_sbml(text: str) -> str:
    if importlib.util.find_spec("antimony") is None:
        raise missing_package("Antimony", "antimony")
    source = _plain(text)
    try:
        # A comment ends no statement. Its line breaks follow the statement, so that line numbers are kept.
        return _translate(
            "".join(line.replace(_HELD, "") + "\n" * (1 + line.count(_HELD)) for line in source.split("\n"))
        )
    except ModelError as error:
        if _HELD in source and str(error).startswith("not valid"):
            # Some files have nothing but such a comment between two statements.
            with suppress(ModelError):
                return _translate(source.replace(_HELD, "\n") + "\n")
        raise


def _translate(source: str) -> str:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _TRANSLATOR], input=source.encode(), capture_output=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise ModelError(f"reading this Antimony takes longer than the limit of {_SECONDS} s; simplify it") from None
    answer = done.stdout.decode(errors="replace")
    if done.returncode == _REFUSED:
        raise ModelError(f"not valid Antimony: {printable(' '.join(answer.split()), 400)}")
    if done.returncode:
        raise ModelError("the Antimony library stopped on this file; look for very long or deeply nested formulas")
    limits.check(len(answer), limits.FILE_BYTES, "bytes of SBML from this file")
    return answer


def _plain(text: str) -> str:
    """Return the text with typeset characters replaced outside comments and strings."""
    pieces = _PROSE.split(text)
    pieces[1::2] = (f'"{piece[1:-1]}"' if piece[0] in '"“”„' else piece for piece in pieces[1::2])
    pieces[::2] = map(_plain_code, pieces[::2])
    code = "".join(piece if i % 2 == 0 else " " + "\n" * piece.count("\n") for i, piece in enumerate(pieces))
    for number, line in enumerate(code.split("\n"), start=1):
        limits.check(len(line), limits.EXPRESSION_CHARACTERS, f"characters on line {number}")
        if "import" in re.findall(r"[A-Za-z_]\w*", line):
            raise ModelError(f"line {number}: 'import' would read another file; paste that model into this one")
        if odd := re.search(r"[^\x00-\x7f]", line):
            raise ModelError(f"line {number}: Antimony has no {quote(odd.group())}; write names in ASCII letters")
        if re.search(r"=\s*-?\d+,\d+\s*(;|$)", line):
            raise ModelError(f"line {number}: a number has a comma; use a decimal point, and no thousands separator")
    # Comments are dropped, so that the library cannot find in them a statement that was not checked above.
    pieces[1::2] = (piece if piece[0] in '"`' else " " + _HELD * piece.count("\n") for piece in pieces[1::2])
    return "".join(pieces)


def _plain_code(code: str) -> str:
    for pattern, arrow in _ARROWS.items():
        code = re.sub(pattern, arrow, code)
    # The brackets keep `normalise` from stripping the ends.
    return "".join(" " if unicodedata.category(c) == "Zs" else c for c in normalise(f"[{code}]")[1:-1])
