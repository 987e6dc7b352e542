"""One function for each command. What a program might read goes to standard output, and the rest to standard error."""

import json
import os
import secrets
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, TextIO

import brownzyme as bz
from brownzyme._api.outputs import Outputs, recorder_of
from brownzyme._api.simulate import run_study
from brownzyme._cli.arguments import assignments, number_or_text
from brownzyme._compiled.cache import cache_folder
from brownzyme._compiled.parts import load_every_part
from brownzyme._errors import ModelError, Stopped, describe_failure, printable, quote
from brownzyme._findings import warn
from brownzyme._formats.load import load_with_meshes
from brownzyme._formats.sbml.origin import in_volume_of
from brownzyme._results.files import PathLike, replacing
from brownzyme._results.guard import Guard, replacement_note
from brownzyme._results.journal import Journal
from brownzyme._runs.options import micrometres, seconds
from brownzyme._runs.progress import progress_bar
from brownzyme._runs.resuming import stored_meshes, stored_model
from brownzyme._runs.states import check_no_start

_MOST_NAMED = 8


def _values(flag: str, entries: list[str], default_name: str | None = None) -> dict[str, float | str]:
    return {name: number_or_text(value) for name, value in assignments(flag, entries, default_name).items()}


def _load(given: Namespace) -> bz.Model:
    options = {name: getattr(given, name) for name in ("volume", "molecules", "time", "counts")}
    if (times := _times(given)) and not given.time and seconds("--times", times[-1]):
        options["time"] = times[-1]  # --molecules looks for its peak within the run
    meshes = stored_meshes(given.out) if getattr(given, "resume", False) and given.out else {}
    load = partial(
        load_with_meshes, given.model, meshes, diffusion=_values("--diffusion", given.diffusion, "*") or None, **options
    )
    changes = _values("--set", given.set)
    model = load(parameters=changes)
    if getattr(given, "start", None):
        check_no_start(model, changes, "the saved result has the molecules to start from")
        return in_volume_of(bz.open_result(given.start).model, model) if given.molecules else model
    if getattr(given, "resume", False) and given.out and given.molecules and changes:
        # An earlier release chose the volume at the file's own values.
        with suppress(ModelError):
            stopped = Journal.beside(given.out).header()
            begun = stored_model(stopped.request) if stopped else bz.open_result(given.out).model
            if begun.volume != model.volume and (kept := load().with_parameters(**changes)).volume == begun.volume:
                return kept
    return model


def _times(given: Namespace) -> list[str] | None:
    listed = getattr(given, "times", None)
    return None if listed is None else listed.split(",")


def _study(given: Namespace) -> dict[str, Any]:
    """Return the keywords that `simulate` and `check` share."""
    grid = assignments("--sweep", given.sweep)
    if both := grid.keys() & assignments("--set", given.set).keys():
        raise ModelError(f"{quote(both.pop())} is both set and swept; keep one")
    sweep = {name: [number_or_text(value) for value in values.split(",")] for name, values in grid.items()}
    passed = ("engine", "boundary", "replicates", "seed", "workers", "step", "samples", "start", "scheduler")
    return {name: getattr(given, name) for name in passed} | {"sweep": sweep, "times": _times(given), "progress": True}


def _guard(inputs: Iterable[PathLike], picture: str | None, *others: str | None) -> Guard:
    """Return the guard of a command's outputs, after saying which files they will replace."""
    guard = Guard(inputs)
    for path in (picture, *others):
        if path not in (None, "-") and guard.claim(path):
            print(replacement_note(path), file=sys.stderr)
    if picture is not None:
        from brownzyme._pictures.figures import check_picture_path

        check_picture_path(picture)
    return guard


def new(given: Namespace) -> None:
    text = files(__package__).joinpath("starter.toml").read_text("utf-8")
    if given.file is None:
        print(text, end="")
    elif Path(given.file).exists():
        raise ModelError(f"{quote(given.file)} exists already; choose another name")
    else:
        with replacing(given.file) as draft:
            draft.write_text(text, "utf-8")
        print(f"wrote {printable(given.file)}; next: brownzyme run {printable(given.file)}", file=sys.stderr)


def run(given: Namespace) -> None:
    model, study = _load(given), _study(given)
    outputs = Outputs(_guard(model._inputs, given.plot, given.csv))
    if (given.positions or given.events) and not given.out:
        raise ModelError("positions and events are kept in the result file; add --out FILE.nc")
    if given.out and not given.resume and Guard(model._inputs).claim(given.out, is_result=True):
        print(f"note: {printable(given.out)} exists, and this run will replace it when it ends", file=sys.stderr)
    kept = {name: getattr(given, name) for name in ("positions", "events", "out", "resume", "spacing")}
    kept["positions"] |= _picture_needs_positions(given)
    result, given.finished = run_study(model, **study, **kept, outputs=outputs), True
    _deliver(result, outputs, given)


def compile(given: Namespace) -> None:
    if (folder := cache_folder()) is None:
        raise ModelError("no folder for the compiled kernels can be written; set BROWNZYME_CACHE to one")
    with progress_bar(True):
        parts = load_every_part()
    print(f"all {parts} parts are compiled, in {printable(folder)}", file=sys.stderr)


def _picture_needs_positions(given: Namespace) -> bool:
    if given.kind == "auto" and not (given.species or given.equation):
        return False
    from brownzyme._api.equation import check_has_equation
    from brownzyme._measures.kinds import OVER_TIME, check_kind

    if not given.plot:
        raise ModelError("--kind, --species and --equation choose what is drawn; add --plot FILE.png")
    check_kind(given.kind)
    if given.equation:
        check_has_equation(given.kind if given.kind != "auto" else "response" if given.sweep else "counts")
    return given.kind in OVER_TIME


def _deliver(result: bz.Result, outputs: Outputs, given: Namespace) -> None:
    """Write each output, whatever becomes of the others."""
    stream = sys.stderr if given.csv == "-" or outputs.prints else sys.stdout
    written, failures = [given.out], []

    def record() -> None:
        paths = [os.path.relpath(path) for path in outputs.write(result)]
        written.extend(paths if len(paths) <= _MOST_NAMED else [f"{paths[0]} and {len(paths) - 1:,} more"])
        sys.stdout.flush()

    def draw() -> None:
        from brownzyme._pictures.figures import save_figure

        looks = {"own_units": given.own_units, "equation": given.equation}
        save_figure(result.plot(given.kind, species=_drawn(given, result), **looks), given.plot)

    def tabulate() -> None:
        result.to_csv(sys.stdout if given.csv == "-" else given.csv)
        sys.stdout.flush()

    def summarise() -> None:
        _print_summary(result, given.own_units, stream)
        stream.write("".join(f"wrote {printable(path)}\n" for path in written if path not in (None, "-")))
        stream.flush()

    for path, write in (("-", record), (given.csv, tabulate), (given.plot, draw), ("-", summarise)):
        try:
            if path:
                write()
                written.append(path)
        except OSError as error:
            failures.append(describe_failure(error))
        except ModelError as error:
            failures.append(str(error))
    if failures:
        raise Stopped("\n".join(failures) + ("" if given.out else _rescue(result)))


def _rescue(result: bz.Result) -> str:
    """Save the result in the temporary folder, which is often on another disk, and return words that say so."""
    with suppress(OSError, ModelError):
        path = Path(tempfile.gettempdir(), f"brownzyme-{secrets.token_hex(4)}.nc")
        result.save(path)
        return f"; the result is saved as {path}, and the same command with --out {path} --resume writes the rest"
    return "; with --out, finished work would be kept for --resume"


def _print_summary(result: bz.Result, in_own_units: bool, stream: TextIO) -> None:
    titles, rows = result._summary(in_own_units)
    cells = [[printable(cell, 40) for cell in row[:-1]] for row in (titles, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    labels = titles.index("species") + 1
    units = [row[-1] for row in rows]
    shared = len({row[-1] for row in rows if row[-2]}) == 1  # the last row may only say that there are more
    ends = [f"({units[0]})", *[""] * len(rows)] if shared else ["unit", *units]
    print(f"{result._describe()}\n", file=stream)
    for row, end in zip(cells, ends, strict=True):
        aligned = [(c.ljust if i < labels else c.rjust)(w) for i, (c, w) in enumerate(zip(row, widths, strict=True))]
        print("   ".join([*aligned, *filter(None, [end])]), file=stream)


def check(given: Namespace) -> bool:
    """Run the check, and return whether it passed."""
    verdict = bz.check(_load(given), **_study(given))
    print(json.dumps(verdict.to_dict(), indent=2) if given.json else verdict)
    return verdict.passed


def compare(given: Namespace) -> None:
    model = _load(given)
    _guard(model._inputs, given.plot, given.csv)
    found = bz.compare(model, **_study(given), spacing=given.spacing, out=given.out, resume=given.resume)
    print(json.dumps(found.to_dict(), indent=2) if given.json else found, file=sys.stderr if given.csv == "-" else None)
    first = found.results["ode"]
    chosen: dict[str, Any] = {"species": _drawn(given, first), "point": first._header.request.points[0]}
    if given.csv:
        first.to_csv(sys.stdout if given.csv == "-" else given.csv, found.measure(**chosen))
    if given.plot:
        from brownzyme._pictures.figures import save_figure

        save_figure(found.plot(own_units=given.own_units, **chosen), given.plot)


def explain(given: Namespace) -> None:
    model = _load(given)
    _guard(model._inputs, given.plot)
    passed = {name: getattr(given, name) for name in ("engine", "boundary", "step", "samples")}
    found = bz.explain(model, times=_times(given), **passed)
    print(json.dumps(found.to_dict(), indent=2) if given.json else found)
    if given.plot:
        from brownzyme._pictures.figures import save_figure

        save_figure(found.plot(), given.plot)


def _to_print(given: Namespace) -> bz.Model:
    if recorder := recorder_of(model := _load(given)):
        words = ", ".join(dict.fromkeys(command.word for command in recorder.commands))
        print(f"note: a model file has no commands that observe ({words}); use --csv or --out", file=sys.stderr)
    return model


def reduce(given: Namespace) -> None:
    reduction = bz.reduce(_to_print(given), [name.strip() for names in given.eliminate for name in names.split(",")])
    print(reduction.model.to_toml(), end="")
    if reduction.error is not None:
        print(f"the reduced ODE is within {reduction.error:.2%} of each species' peak in the full one", file=sys.stderr)


def convert(given: Namespace) -> None:
    print(_to_print(given).to_toml(), end="")


def _drawn(given: Namespace, result: bz.Result) -> list[str] | None:
    return [name for names in given.species or () for name in _listed(names, result)] or None


def _lengths(flag: str, text: str | None) -> list[float] | None:
    return None if text is None else [micrometres(flag, one) for one in text.split(",")]


def _opened(path: str) -> bz.Result:
    """Return a saved result, after a warning if its study has not finished."""
    result = bz.open_result(path)
    for finding in (finding for finding in result.findings if finding.cause == "unfinished"):
        warn(finding, stacklevel=1)
    return result


def plot(given: Namespace) -> None:
    from brownzyme._pictures.figures import save_figure

    if given.out is None and given.csv is None:
        raise ModelError("give --out for the picture, --csv for its numbers, or both")
    _guard([given.result], given.out, given.csv)
    result = _opened(given.result)
    span = given.time and [seconds("--time", t) for t in given.time.split(",")]
    choices: dict[str, Any] = {name: getattr(given, name) for name in ("axis", "bins", "replicate")} | {
        "species": _drawn(given, result),
        "time": (min(span), max(span)) if span else None,
        "times": given.times and [seconds("--times", time) for time in given.times.split(",")],
        "origin": _lengths("--origin", given.origin),
        "extent": _lengths("--extent", given.extent),
        "thickness": given.thickness and micrometres("--thickness", given.thickness),
        "point": _values("--point", given.point),
    }
    if given.csv:
        result.to_csv(sys.stdout if given.csv == "-" else given.csv, result.measure(given.kind, **choices))
    if given.out:
        save_figure(result.plot(given.kind, own_units=given.own_units, equation=given.equation, **choices), given.out)


def _listed(names: str, result: bz.Result) -> list[str]:
    """Return the names in a list with commas. A region's name may itself hold a comma."""
    own, _, region = names.partition("@")
    whole = own in result._header.species and region in result._header.regions
    return [names] if whole else [name.strip() for name in names.split(",")]


def view(given: Namespace) -> None:
    _guard([given.result], None, given.out)
    _opened(given.result).view(given.out, replicate=given.replicate, point=_values("--point", given.point))
