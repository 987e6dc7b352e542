"""Text to a flat libsbml document. What could crash the library, or make it read other files, is refused first."""

import re
from functools import cache
from typing import Any
from xml.parsers import expat

from brownzyme._errors import ModelError, Problems, printable, quote
from brownzyme._model import limits

_DEPTH = 400
_CHAIN = 5_000
"""libsbml turns a long sum into a chain of pairs, and follows that chain by recursion."""
_COPIES = 200_000
_HARMLESS_PACKAGES = ("comp", "layout", "render", "l3v2extendedmath", "distrib")
"""An uncertainty changes no value. A random draw is refused where it stands, as a function."""


def missing_package(language: str, package: str) -> ModelError:
    return ModelError(f'reading {language} needs {package}; in the Brownzyme folder, run: pip install ".[sbml]"')


def library() -> Any:
    try:
        import libsbml
    except ImportError:
        raise missing_package("SBML", "python-libsbml") from None
    return libsbml


def read_document(text: str) -> Any:
    """Return the document, which owns its model: keep it for as long as the model is read."""
    libsbml = library()
    body = re.sub(r"\A\s*<\?xml[^>]*>", lambda match: "\n" * match.group().count("\n"), text)
    text = '<?xml version="1.0" encoding="UTF-8"?>' + body
    _Screen().read(text)
    document = libsbml.readSBMLFromString(text)
    _check_errors(document, libsbml)
    if document.getModel() is None:
        raise ModelError("the SBML file holds no model")
    if document.getLevel() == 1 and not document.setLevelAndVersion(2, 4, False):
        raise ModelError("this Level 1 file cannot be converted; save it as SBML Level 2 or 3")
    if document.getLevel() == 3 and document.isPackageEnabled("comp"):
        _flatten(document, libsbml)
    return document


class _Screen:
    """One pass over the XML that builds nothing."""

    def __init__(self) -> None:
        self.open: list[list[int]] = []  # for each open element: its children, and the longest chain below them
        self.problems = Problems()

    def read(self, text: str) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler = self.doctype
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            raise ModelError(f"not valid XML: {error}") from None
        self.problems.check()

    def doctype(self, *_: object) -> None:
        raise ModelError("a DOCTYPE or entity could expand without end or read other files; SBML needs none, remove it")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        plain = {key.rpartition(" ")[2]: value for key, value in attributes.items()}
        if not self.open:
            self.root(tag, attributes)
        if tag == "externalModelDefinition":
            place = f"external model definition {quote(plain.get('id', ''))}"
            self.problems.add(place, "it would read another file; flatten the model into one file")
        limits.check(len(plain.get("formula", "")), _CHAIN, "characters in one Level 1 formula")
        self.open.append([0, 0])
        limits.check(len(self.open), _DEPTH, "levels of nesting in the XML")

    def root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            raise ModelError(f"this XML is not SBML: it starts with {quote(tag)}")
        for key, value in attributes.items():
            package = re.search(r"/level3/version\d+/(\w+)/.* required$", key)
            if package and value.strip() in ("true", "1") and package.group(1) not in _HARMLESS_PACKAGES:
                self.problems.add(f"package {quote(package.group(1))}", "the model requires it; it is not simulated")

    def end(self, name: str) -> None:
        children, below = self.open.pop()
        chain = below + (children if name.endswith(("apply", "piecewise")) else 0)
        limits.check(chain, _CHAIN, "terms in one sum or product", "simplify it")
        if self.open:
            self.open[-1] = [self.open[-1][0] + 1, max(self.open[-1][1], chain)]


def _check_errors(document: Any, libsbml: Any) -> None:
    """Report what libsbml could not read. Faults in notes and diagrams, and omitted defaults, change nothing."""
    problems = Problems()
    for error in map(document.getError, range(document.getNumErrors())):
        message = " ".join(error.getMessage().split())
        drawing = error.getPackage() in ("layout", "render") or re.search(r"[Pp]ackage '?(layout|render)", message)
        prose = error.getErrorId() // 100 in (104, 108) or drawing
        omitted = re.search(r"attribute '(constant|fast|reversible)' is missing", message)
        empty = "cannot be empty" in message or "must not be empty" in message or "empty" in error.getShortMessage()
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not (prose or omitted or empty):
            detail = re.sub(r"^.*Reference: L\dV\d Section [\d.]+", "", message)
            problems.add(f"line {error.getLine()}", printable(f"{error.getShortMessage()}: {detail.strip()}", 400))
    problems.check()


def _flatten(document: Any, libsbml: Any) -> None:
    definitions = {model.getId(): model for model in document.getPlugin("comp").getListOfModelDefinitions()}

    @cache
    def elements(name: str | None) -> int:
        model = document.getModel() if name is None else definitions.get(name)
        if model is None:
            raise ModelError(f"submodel of {quote(name)}: the file does not define that model")
        parts = model.getPlugin("comp").getListOfSubmodels()
        return 1 + model.getListOfAllElements().getSize() + sum(elements(part.getModelRef()) for part in parts)

    limits.check(elements(None), _COPIES, "elements in the submodels")
    request = libsbml.ConversionProperties()
    request.addOption("flatten comp", True)
    request.addOption("performValidation", False)
    if document.convert(request) != libsbml.LIBSBML_OPERATION_SUCCESS:
        _check_errors(document, libsbml)
        raise ModelError("the submodels cannot be joined into one model; flatten them in the program that wrote them")
