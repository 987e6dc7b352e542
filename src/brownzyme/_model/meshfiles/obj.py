"""Reads Wavefront's OBJ format, with the objects, groups and materials that its faces belong to."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from brownzyme._errors import ModelError, printable, quote, suggest
from brownzyme._model.geometry.meshes.polygons import Polygons
from brownzyme._model.geometry.shapes import Integers
from brownzyme._model.meshfiles.tables import check_faces, plain_text

_UNNAMED = ("(null)", "off", "default")
_NAMED = ("o", "g", "usemtl")
_COMMENT_AFTER_A_NAME = re.compile(r"(?<=\S)\s+#(?!\d).*|^#(\s.*|$)")
"""Exporters write names such as "Material #25" and "#ff0000", in which the mark starts no comment."""


def in_full(name: str, known: Collection[str]) -> list[str]:
    """Return the names that a model means by one. Other programs cut "Material #25" at the mark, so a model may too."""
    return [name] if name in known else [one for one in known if one.partition("#")[0].strip() == name]


def _statements(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """Yield the line number, the keyword and the other words of each statement. A backslash joins two lines."""
    begun = ""
    for number, line in enumerate([*text.split("\n"), ""], start=1):
        word, *rest = (begun + line).split() or [""]
        if "#" in line and word in _NAMED:
            rest = _COMMENT_AFTER_A_NAME.sub("", " ".join(rest)).split()
        elif "#" in line:
            word, *rest = (begun + line).partition("#")[0].split() or [""]
        elif line.rstrip().endswith("\\") and word != "mtllib":
            begun += line.rstrip()[:-1] + " "
            continue
        begun = ""
        yield number, word, rest


def read_obj(content: bytes, chosen: str | None) -> Polygons:
    """Return the polygons of an OBJ file. A material counts as a group, since that is how Blender marks faces.

    `chosen` is the name of an object. Some programs, such as Fiji, mark their bodies as groups, so it may name a group.
    """
    text = plain_text(content)
    check_faces(text.count("\nf "))
    vertices, corners, sizes = list[float](), list[int](), list[int]()
    # Each face has the index of the object, the groups and the material that were named before it.
    present = dict.fromkeys(_NAMED, "")
    marks = list[int]()
    known = dict[tuple[str, ...], int]()
    mark = known.setdefault(tuple(present.values()), 0)
    for number, word, rest in _statements(text):
        try:
            if word == "v":
                x, y, z = map(float, rest[:3])
                vertices += x, y, z
            elif word == "f":
                own = [int(item.partition("/")[0]) for item in rest]
                count = len(vertices) // 3
                if len(own) < 3 or 0 in own or not -count <= min(own) <= max(own) < 2**31:
                    raise ValueError
                corners += [index - 1 if index > 0 else index + count for index in own]
                sizes.append(len(own))
                marks.append(mark)
            elif word in _NAMED:
                present |= {word: " ".join(rest)} | ({"g": ""} if word == "o" else {})
                mark = known.setdefault(tuple(present.values()), len(known))
        except ValueError:
            form = "three numbers with decimal points" if word == "v" else "three or more vertices, counted from 1"
            raise ModelError(f"line {number} needs {form}, not {quote(' '.join([word, *rest]))}") from None
    with_faces = set(marks)
    used = {mark: names for names, mark in known.items() if mark in with_faces}
    kept = np.isin(marks, list(used) if chosen is None else _marks_of(chosen, used))
    labels, groups = _labels([*known], np.array(marks, np.int64)[kept])
    objects = tuple(dict.fromkeys(name for name, _, _ in used.values()))
    return Polygons(
        np.reshape(vertices, (-1, 3)),
        np.array(corners, np.int64)[np.repeat(kept, sizes)],
        np.array(sizes, np.int64)[kept],
        labels,
        groups,
        objects if chosen is None and len(objects) > 1 else (),
    )


def _marks_of(chosen: str, used: dict[int, tuple[str, ...]]) -> list[int]:
    """Return the marks of the faces in the object of that name, or if there is none in the group."""
    objects = in_full(chosen, {name for name, _, _ in used.values()})
    of_object = [mark for mark, (name, _, _) in used.items() if name in objects]
    of_group = [mark for mark, (_, groups, material) in used.items() if chosen in (groups, *groups.split(), material)]
    if not (of_object or of_group):
        names = dict.fromkeys(one[column] for column in (0, 1) for one in used.values() if one[column])
        listed = printable(", ".join(names), 200) or "none"
        raise ModelError(f"unknown object {quote(chosen)}{suggest(chosen, names, f'it has {listed}')}")
    return of_object or of_group


def _labels(known: list[tuple[str, ...]], marks: Integers) -> tuple[Integers, dict[str, list[int]]]:
    """Return one label for all the faces that are in the same groups, and the labels in each group."""
    label_of, of_marks = {frozenset[str](): 0}, []
    for _, groups, material in known:
        names = frozenset([*groups.split(), material]).difference(["", *_UNNAMED])
        of_marks.append(label_of.setdefault(names, len(label_of)))
    labels, members = np.array(of_marks)[marks], dict[str, list[int]]()
    with_faces = set(np.unique(labels).tolist())
    for names, label in label_of.items():
        if label in with_faces:
            for group in sorted(names):
                members.setdefault(group, []).append(label)
    return labels, members
