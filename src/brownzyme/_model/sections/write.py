"""Writes a model's tables as a model file, with one line for each species and region."""

import re
from collections.abc import Mapping
from typing import Any

from brownzyme._model.sections.read import SECTIONS

_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t", "\ufffd": "\\ufffd"}


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and len(value) > 200 and re.fullmatch(r"[A-Za-z0-9+/=]*+", value):
        return f"'{value}'"  # a packed mesh, which reads far faster like this
    if isinstance(value, str):
        return '"' + "".join(_ESCAPES.get(c) or (c if c.isprintable() else f"\\U{ord(c):08x}") for c in value) + '"'
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_lines(value)) + " }" if value else "{}"
    return repr(value)


def _lines(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(name)} = {_value(value)}" for name, value in table.items()]


def to_toml(source: Mapping[str, Any]) -> str:
    blocks = []
    for section in filter(source.get, SECTIONS):
        value = source[section]
        if section in ("reactions", "actions"):
            blocks += [[f"[[{section}]]", *_lines(entry)] for entry in value]
        elif isinstance(value, Mapping):
            blocks.append([f"[{section}]", *_lines(value)])
        elif section == "notes" and isinstance(value, list):
            blocks.append([f"{section} = [", *(f"    {_value(item)}," for item in value), "]"])
        else:
            blocks.append(_lines({section: value}))
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"
