"""Opens a model file of any format."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from brownzyme._errors import ModelError, printable
from brownzyme._formats.options import Quantity, duration_text, read_options
from brownzyme._formats.sbml.antimony import antimony_to_sbml
from brownzyme._formats.sbml.origin import Origin
from brownzyme._formats.toml import read_toml
from brownzyme._model.model import Model, new_values
from brownzyme._model.text import read_text

_EXTENSIONS = {".toml": "toml", ".xml": "sbml", ".sbml": "sbml"}
_EXTENSIONS |= dict.fromkeys((".ant", ".antimony", ".txt"), "antimony")
_TOML_TABLE = re.compile(r"^[ \t]*+(\[++[ \t]*+(space|species|reactions)\b|species[ \t]*+=)", re.MULTILINE)
_SMOLDYN = re.compile(
    r"^[^\S\n]*+((dim|time_stop|time_step|read_file)[^\S\n]++[\w.(][^\s;=:]*+[^\S\n]*+$|boundaries[^\S\n]++[xyz012][^\S\n])",
    re.MULTILINE,
)
_OTHER_FORMATS = {
    r"^[ \t]*+begin[ \t]++(reaction[ _]rules|molecule[ _]types|seed[ _]species)[ \t]*+$": (
        "it is a BioNetGen (BNGL) file, which is not read; have BioNetGen write its network with writeSBML()"
    ),
    r"^[ \t]*+cmd[ \t].*\bvcell(WriteOutput|PrintProgress|DataProcess)\b": (
        "it is the input of VCell's own version of Smoldyn, whose additions are not read; "
        "export the application as SBML, or remove its vcell commands and its highResVolumeSamples"
    ),
}
_ANTIMONY_PROSE = re.compile(r'#.*|"[^"\n]*"|/\*[\s\S]*?(?:\*/|\Z)|```[\s\S]*?(?:```|\Z)')


def load(
    path: str | os.PathLike[str],
    *,
    volume: Quantity | None = None,
    molecules: Quantity | None = None,
    diffusion: Quantity | Mapping[str, Quantity] | None = None,
    time: Quantity | None = None,
    counts: bool = False,
    parameters: Mapping[str, Quantity] | None = None,
) -> Model:
    """Read a model file, SBML, Antimony or Smoldyn's file. A bare number is in micrometres and seconds.

    `time` is the length of the run. `parameters` replace the file's values, or Smoldyn's defines, before anything else
    is worked out. A string may have units. The other options are for SBML and Antimony, which fill a periodic cube:

    - `volume` is the cube's volume. Concentrations are kept.
    - `molecules` chooses the volume at which the most abundant species peaks near that count in the ODE.
    - `diffusion` is one coefficient for all species, or a mapping from species to coefficients with "*" for the rest.
    - `counts` says that the file's amounts are numbers of molecules.
    """
    return load_with_meshes(path, {}, volume, molecules, diffusion, time, counts, parameters)


def load_with_meshes(
    path: str | os.PathLike[str],
    meshes: Mapping[str, str],
    volume: Quantity | None = None,
    molecules: Quantity | None = None,
    diffusion: Quantity | Mapping[str, Quantity] | None = None,
    time: Quantity | None = None,
    counts: bool = False,
    parameters: Mapping[str, Quantity] | None = None,
) -> Model:
    """Load like `load`, with the packed meshes of an earlier run in place of files that are no longer there."""
    try:
        text = read_text(path)
        if not text.strip():
            raise ModelError("the file is empty")
        for mark, refusal in _OTHER_FORMATS.items():
            if re.search(mark, text, re.MULTILINE):
                raise ModelError(refusal)
        kind = _format(path, text)
        if kind == "toml":
            _refuse_options(
                "a model file", volume=volume, molecules=molecules, diffusion=diffusion, counts=counts or None
            )
            model = read_toml(text, Path(path).parent, meshes)._read_from([Path(path).resolve()])
            model = model.with_parameters(**parameters) if parameters else model
            return model if time is None else model._with_run(time=duration_text(time, model.parameters))
        if kind == "smoldyn":
            _refuse_options(
                "Smoldyn's file", volume=volume, molecules=molecules, diffusion=diffusion, counts=counts or None
            )
            return _read_smoldyn(Path(path), text, parameters or {})._with_run(
                time=None if time is None else duration_text(time)
            )
        options = read_options(volume, molecules, diffusion, time, counts)
        origin = Origin(text if kind == "sbml" else antimony_to_sbml(text), options, new_values(parameters or {}))
        return origin.read()._read_from([Path(path).resolve()])
    except ModelError as error:
        raise ModelError("\n".join(f"{printable(path)}: {line}" for line in str(error).splitlines())) from None


def _read_smoldyn(path: Path, text: str, values: Mapping[str, Quantity]) -> Model:
    from brownzyme._formats.smoldyn.origin import SmoldynOrigin, as_texts

    path = path.parent.resolve() / path.name
    return SmoldynOrigin(path, {path: text, path.resolve(): text}, as_texts(values)).read()


def _format(path: str | os.PathLike[str], text: str) -> str:
    code = _ANTIMONY_PROSE.sub("", text) if not text.lstrip().startswith("```") else text
    other = "smoldyn" if _SMOLDYN.search(code) else "antimony"
    by_content = "sbml" if text.lstrip().startswith("<") else "toml" if _TOML_TABLE.search(code) else other
    by_name = _EXTENSIONS.get(Path(path).suffix.lower(), by_content)
    # Editors and browsers append ".txt" to anything.
    return by_content if by_name == "antimony" else by_name


def _refuse_options(owner: str, **options: object) -> None:
    places = {
        "volume": "[space]",
        "molecules": "[space] and [species]",
        "diffusion": "[species]",
        "counts": "[species]",
    }
    lines = [
        f"--{name} is for SBML and Antimony; {owner} sets this "
        + ("itself" if "Smoldyn" in owner else f"under {places[name]}")
        for name, value in options.items()
        if value is not None
    ]
    if lines:
        raise ModelError("\n".join(lines))
