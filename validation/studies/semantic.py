"""The semantic cases of the SBML test suite, on `ode`. About ten minutes on one core.

    python -m validation semantic FOLDER [--only N,N] [--workers N]

FOLDER is `cases/semantic` of the GitHub repository sbmlteam/sbml-test-suite. Each case is judged by its own
tolerances. The exit status is 1 if any case is silently wrong or crashes, or if fewer than 1,050 agree.
"""

import argparse
import re
import sys
import tomllib
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import brownzyme as bz
from brownzyme._errors import Problems
from brownzyme._formats.sbml.document import read_document
from brownzyme._formats.sbml.symbols import Symbols, is_amount, is_point
from brownzyme._model.expressions import tree as ex
from brownzyme._results.record import as_decimals
from brownzyme._results.text import own_units

TARGET = 1050
VERSIONS = ("l3v2", "l3v1", "l2v5", "l2v4")
FAILURES = ("silently wrong", "crashes")


class NotReportedError(Exception):
    pass


def settings_of(folder: Path) -> dict[str, Any]:
    lines = (line.partition(":") for line in (folder / f"{folder.name}-settings.txt").read_text().splitlines())
    found: dict[str, Any] = {key.strip(): value.strip() for key, _, value in lines}
    return found | {key: re.findall(r"\w+", found.get(key, "")) for key in ("variables", "amount", "concentration")}


class Columns:
    """Each id of a file over a run, in the file's units. What is constant comes from our own reading of the file."""

    def __init__(self, model: bz.Model, result: bz.Result) -> None:
        system, names = model._system, result._header.species
        self.shown = dict(zip(names, (result._record.counts[0, :, 0] * own_units(system, names)).T, strict=True))
        self.times, self.model = result._header.times / system.units.scale.time, model
        document = read_document(model._origin.sbml)
        self.symbols, self.document = Symbols(document.getModel(), Problems(), [], {}), document

    def value(self, name: str) -> Any:
        """Return the value that an id has in a formula."""
        symbols, species = self.symbols, self.symbols.model.getSpecies(name)
        if name == ex.CLOCK:
            return self.times
        if name not in symbols.kinds:
            raise NotReportedError(name)
        if name not in symbols.varying and species is None and name not in self.shown:
            return symbols.values[name]
        for shown in (f"{name}_species", f"{name}_variable") if name in ("time", "replicate") else (name,):
            if shown in self.shown:
                as_amount = species is not None and is_point(symbols.model, species) and name not in symbols.variables
                wanted = species is None or is_amount(symbols.model, species)
                return self.shown[shown] / (self.value(species.getCompartment()) if as_amount and not wanted else 1.0)
        if name not in symbols.rules:
            raise NotReportedError(name)
        return ex.evaluate(symbols.rules[name], {other: self.value(other) for other in ex.names(symbols.rules[name])})

    def column(self, name: str, amount: bool) -> np.ndarray:
        value, species = self.value(name), self.symbols.model.getSpecies(name)
        if species is not None and amount != is_amount(self.symbols.model, species):
            value = value * self.value(species.getCompartment()) ** (1 if amount else -1)
        return value + np.zeros(self.times.size)


def judge(folder: Path) -> tuple[str, str]:
    paths = [path for version in VERSIONS if (path := folder / f"{folder.name}-sbml-{version}.xml").exists()]
    settings = settings_of(folder)
    if not paths or not settings.get("duration"):
        return "is no time course", ""
    expected = np.genfromtxt(folder / f"{folder.name}-results.csv", delimiter=",", skip_header=1, ndmin=2)
    try:
        # A case's numbers are tiny amounts of moles or nominal litres, so the volume is only a choice.
        model = bz.load(paths[0], volume=1)
        if bz.Model(**tomllib.loads(model.to_toml()))._system != model._system:
            return "silently wrong", "its converted copy is another model"
        start = float(settings["start"])
        duration = float(settings["duration"])
        steps = int(settings["steps"])
        times = as_decimals((start + duration * np.arange(steps + 1) / steps) * model._system.units.scale.time)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = bz.simulate(model, engine="ode", times=times, workers=1)
    except bz.ModelError as error:
        cause = str(error).splitlines()[0].split(": ", 2)[-1]
        return "is refused", re.sub(r"'[^']*'|(?<=of )\w+(?= is not)|-?\b\d[\d.e+-]*", "_", cause)[:70]
    if any(one.cause in ("stopped", "molecule_limit") for one in result.findings):
        return "stops with a message", ""
    columns, wrong = Columns(model, result), []
    for name, wanted in zip(settings["variables"], expected[:, 1:].T, strict=False):
        try:
            found = columns.column(name, name in settings["amount"])
        except NotReportedError:
            return "asks for a value that is not reported", ""
        if not np.allclose(found, wanted, float(settings["relative"]), float(settings["absolute"]), equal_nan=True):
            row = int(np.argmax(np.nan_to_num(np.abs(found - wanted), nan=np.inf)))
            wrong.append(f"{name} is {found[row]:.7g} for {wanted[row]:.7g} at {expected[row, 0]:g}")
    return ("silently wrong", "; ".join(wrong[:3])) if wrong else ("agrees", "")


def safely(folder: Path) -> tuple[str, str]:
    try:
        with np.errstate(all="ignore"):
            return judge(folder)
    except Exception as error:
        return "crashes", repr(error)[:200]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", type=lambda text: {int(number) for number in text.split(",")})
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    cases = [p for p in sorted(options.folder.glob("[0-9]*")) if not options.only or int(p.name) in options.only]
    verdicts = []
    with ProcessPoolExecutor(options.workers) as pool:
        for case, (verdict, detail) in zip(cases, pool.map(safely, cases), strict=True):
            verdicts.append((verdict, detail))
            if verdict != "agrees" and (verdict != "is refused" or options.only):
                print(f"{case.name} {verdict}. {detail}", flush=True)
    counts = Counter(verdict for verdict, _ in verdicts)
    print(f"\n{len(cases)} cases", *(f"{count:6}  {verdict}" for verdict, count in counts.most_common()), sep="\n")
    causes = Counter(detail for verdict, detail in verdicts if verdict == "is refused")
    print(
        "\nrefusals, by their first cause", *(f"{count:6}  {cause}" for cause, count in causes.most_common()), sep="\n"
    )
    return int(any(counts[verdict] for verdict in FAILURES) or (not options.only and counts["agrees"] < TARGET))


if __name__ == "__main__":
    sys.exit(main())
