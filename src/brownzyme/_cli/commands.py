"""One function for each command. What a program might read goes to standard output, and the rest to standard error."""

import json
import sys
from argparse import Namespace
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any, TextIO

import numpy as np

import brownzyme as bz
from brownzyme._cli.arguments import assignments, number_or_text
from brownzyme._errors import ModelError, printable, quote
from brownzyme._results.files import check_writable
from brownzyme._results.tables import own_units, summary
from brownzyme._runs.options import seconds


def _values(flag: str, entries: list[str], default_name: str | None = None) -> dict[str, float | str]:
    return {name: number_or_text(value) for name, value in assignments(flag, entries, default_name).items()}


def _load(given: Namespace) -> bz.Model:
    diffusion, changes = _values("--diffusion", given.diffusion, "*") or None, _values("--set", given.set)
    model = bz.load(given.model, volume=given.volume, molecules=given.molecules, diffusion=diffusion, time=given.time)
    return model.with_parameters(**changes) if changes else model


def _study(given: Namespace) -> dict[str, Any]:
    """The keywords that `simulate` and `check` share."""
    grid = assignments("--sweep", given.sweep)
    if both := grid.keys() & assignments("--set", given.set).keys():
        raise ModelError(f"{quote(both.pop())} is both set and swept; keep one")
    sweep = {name: [number_or_text(value) for value in values.split(",")] for name, values in grid.items()}
    passed = ("engine", "boundary", "replicates", "seed", "workers", "step", "samples", "start", "scheduler")
    return {name: getattr(given, name) for name in passed} | {"sweep": sweep, "progress": True}


def _check_outputs(source: str, picture: str | None, *others: str | None) -> None:
    paths = [path for path in (picture, *others) if path not in (None, "-")]
    if len({Path(path).resolve() for path in (source, *paths) if path}) <= len(paths):
        raise ModelError("an output would replace the input or another output; give each its own file")
    for path in filter(None, paths):
        check_writable(path)
    if picture is not None:
        from brownzyme._results.plots import check_picture_path

        check_picture_path(picture)


def new(given: Namespace) -> None:
    text = files(__package__).joinpath("starter.toml").read_text("utf-8")
    if given.file is None:
        print(text, end="")
    elif Path(given.file).exists():
        raise ModelError(f"{quote(given.file)} exists already; choose another name")
    else:
        Path(given.file).write_text(text, "utf-8")
        print(f"wrote {printable(given.file)}; next: brownzyme run {printable(given.file)}", file=sys.stderr)


def run(given: Namespace) -> None:
    model, study = _load(given), _study(given)
    _check_outputs(given.model, given.plot, given.out, given.csv)
    if (given.positions or given.events) and not given.out:
        raise ModelError("positions and events are kept in the result file; add --out FILE.nc")
    kept = {name: getattr(given, name) for name in ("positions", "events", "out", "resume")}
    result = bz.simulate(model, **study, **kept)
    if given.csv:
        result.to_csv(sys.stdout if given.csv == "-" else given.csv)
    stream = sys.stderr if given.csv == "-" else sys.stdout
    _print_summary(result, given.own_units, stream)
    if given.plot:
        from brownzyme._results.plots import save_figure

        save_figure(result.plot(own_units=given.own_units), given.plot)
    for path in (given.out, given.csv, given.plot):
        if path not in (None, "-"):
            print(f"wrote {printable(path)}", file=stream)


def _print_summary(result: bz.Result, in_own_units: bool, stream: TextIO) -> None:
    header, factors, unit = result._header, None, "molecules"
    if in_own_units:
        systems = [result._model_at(run)._system for run in range(0, header.request.runs, header.request.replicates)]
        factors, unit = np.array([own_units(s, header.species) for s in systems]), systems[0].units.concentration
    titles, rows = summary(result._record, factors)
    cells = [[printable(cell, 40) for cell in row] for row in (titles, *rows)]
    widths, labels = [max(map(len, column)) for column in zip(*cells, strict=True)], titles.index("species") + 1
    print(f"{result._describe()}\n", file=stream)
    for row in cells:
        aligned = [(c.ljust if i < labels else c.rjust)(w) for i, (c, w) in enumerate(zip(row, widths, strict=True))]
        print("   ".join(aligned) + f"   ({unit})" * (row is cells[0]), file=stream)


def check(given: Namespace) -> bool:
    """Returns whether it passed."""
    verdict = bz.check(_load(given), **_study(given))
    # A reader that leaves early, such as head, must not turn a failure into a success.
    with suppress(BrokenPipeError):
        print(json.dumps(verdict.to_dict(), indent=2) if given.json else verdict)
    return verdict.passed


def explain(given: Namespace) -> None:
    model = _load(given)
    _check_outputs(given.model, given.plot)
    found = bz.explain(model, engine=given.engine, boundary=given.boundary, step=given.step, samples=given.samples)
    print(json.dumps(found.to_dict(), indent=2) if given.json else found)
    if given.plot:
        from brownzyme._results.plots import save_figure

        save_figure(found.plot(), given.plot)


def reduce(given: Namespace) -> None:
    reduction = bz.reduce(_load(given), [name.strip() for names in given.eliminate for name in names.split(",")])
    print(reduction.model.to_toml(), end="")
    if reduction.error is not None:
        print(f"the reduced ODE is within {reduction.error:.2%} of each species' peak in the full one", file=sys.stderr)


def convert(given: Namespace) -> None:
    print(_load(given).to_toml(), end="")


def plot(given: Namespace) -> None:
    from brownzyme._results.plots import save_figure

    _check_outputs(given.result, given.out)
    times = [seconds("--time", time) for time in given.time.split(",")] if given.time else []
    figure = bz.open_result(given.result).plot(
        given.kind,
        species=given.species and [name.strip() for names in given.species for name in names.split(",")],
        time=(min(times), max(times)) if times else None,
        axis=given.axis,
        point=_values("--point", given.point),
        own_units=given.own_units,
    )
    save_figure(figure, given.out)


def view(given: Namespace) -> None:
    _check_outputs(given.result, None, given.out)
    bz.open_result(given.result).view(given.out, replicate=given.replicate, point=_values("--point", given.point))
