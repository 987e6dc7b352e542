"""The command line's grammar."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from brownzyme._errors import ModelError, printable, quote, suggest
from brownzyme._version import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # With abbreviations, a flag added later could break a script.
        super().__init__(allow_abbrev=False, **options)
        # So that a point such as -3,0,0 is a value, and no flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{printable(message)}; see {self.prog} --help")


def _count(text: str) -> int:
    try:
        if text.isdecimal() or float(text).is_integer():
            return int(text) if text.isdecimal() else int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{quote(text)} is not a whole number")


def _model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL", help="a model file, or a file in SBML, Antimony or Smoldyn's language"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a parameter, a starting amount, or a define of a Smoldyn file",
    )
    parser.add_argument("--time", metavar="T", help="the length of the run, in seconds or with units")
    imported = parser.add_argument_group("for SBML and Antimony")
    imported.add_argument("--volume", metavar="V", help="in cubic micrometres or with units; keeps concentrations")
    imported.add_argument(
        "--molecules", metavar="N", help="choose the volume at which the most abundant species peaks near N molecules"
    )
    imported.add_argument("--counts", action="store_true", help="the file's amounts are numbers of molecules")
    imported.add_argument("--diffusion", action="append", default=[], metavar="[SPECIES=]D", help="in um^2/s")


def _engine_options(parser: argparse.ArgumentParser, engines: str) -> None:
    parser.add_argument("--engine", default="auto", metavar=engines, help="auto picks the faster particle engine")
    parser.add_argument(
        "--boundary",
        default="matched",
        metavar="matched|published",
        help="matched corrects reaction radii for walls and few molecules; published is the paper's uncorrected rule",
    )
    parser.add_argument(
        "--step", metavar="DT", help="by default the run chooses it, and keeps its error within 1%% of each rate"
    )
    parser.add_argument("--samples", type=_count, metavar="N", help="evenly spaced, from the start to the end")
    parser.add_argument(
        "--times", metavar="T1,T2,...", help="the times of the samples, in place of --samples and --time"
    )


def _spacing_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--spacing", metavar="L", help="of the grid of pde; by default the grid is refined until its error is under 1%%"
    )


def _study_options(run: argparse.ArgumentParser, replicates: str) -> None:
    run.add_argument("--replicates", type=_count, metavar="N", help=replicates)
    run.add_argument(
        "--seed",
        type=_count,
        metavar="S",
        help="for the random numbers; by default it is drawn at random, and reported",
    )
    run.add_argument("--workers", type=_count, metavar="N", help="by default every core")
    run.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="NAME=V1,V2,...",
        help="run once for each value; repeat the flag for a grid",
    )
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    run.add_argument("--start", metavar="FILE.nc", help="go on from the end of this result")


def _picture_options(parser: "argparse._ActionsContainer") -> None:
    kinds = "counts, distribution, response, profile, kymograph, slice, density, surface, tracks or msd"
    parser.add_argument("--kind", default="auto", help=f"{kinds}; by default the counts, or a sweep's response")
    parser.add_argument("--species", action="append", metavar="NAME[@REGION]", help="what to draw; by default all")
    parser.add_argument(
        "--equation", action="store_true", help="draw the reaction-diffusion equation beside the counts or a profile"
    )


def _output_options(run: argparse.ArgumentParser) -> None:
    output = run.add_argument_group("output")
    output.add_argument("--out", metavar="FILE.nc", help="the result file; finished work is kept beside it meanwhile")
    output.add_argument("--resume", action="store_true", help="go on with the stopped run of --out")
    output.add_argument("--csv", metavar="FILE|-", help="the counts; - is standard output")
    output.add_argument("--plot", metavar="FILE.png", help="a picture; brownzyme plot has more options for one")
    _picture_options(output)
    output.add_argument(
        "--positions",
        action="store_true",
        help="record every molecule, or for pde every concentration, at every sample",
    )
    output.add_argument("--events", action="store_true", help="record the place and time of every reaction")
    output.add_argument("--own-units", action="store_true", help="show the summary and plot in the model's units")


def _compare_options(compare: argparse.ArgumentParser) -> None:
    _model_options(compare)
    _engine_options(compare, "auto|stepped|hybrid")
    _spacing_option(compare)
    _study_options(compare, "of ssa and of the particles; by default 16")
    output = compare.add_argument_group("output")
    output.add_argument("--out", metavar="FILE.nc", help="keep the four results, as FILE-ode.nc and so on")
    output.add_argument("--resume", action="store_true", help="go on with the stopped comparison of --out")
    output.add_argument("--csv", metavar="FILE|-", help="the mean counts of each engine; - is standard output")
    output.add_argument("--plot", metavar="FILE.png", help="draw the four together")
    output.add_argument("--species", action="append", metavar="NAME[@REGION]", help="for those two; by default all")
    output.add_argument("--own-units", action="store_true", help="draw in the model's units")
    output.add_argument("--json", action="store_true", help="print data in place of text")


def _result_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.nc")
    parser.add_argument("--point", action="append", default=[], metavar="NAME=VALUE", help="one point of a sweep")


def _plot_options(plot: argparse.ArgumentParser) -> None:
    plot.add_argument("--out", metavar="FILE.png", help="the picture, also as .svg or .pdf")
    plot.add_argument("--csv", metavar="FILE|-", help="its numbers, in molecules, um and s")
    _picture_options(plot)
    plot.add_argument("--time", metavar="T[,T]", help="a time or a span, for all but counts")
    plot.add_argument("--times", metavar="T1,T2,...", help="a curve or a panel for each")
    plot.add_argument(
        "--replicate", type=_count, metavar="N", help="by default the mean, or the first for single molecules"
    )
    plot.add_argument("--own-units", action="store_true", help="draw in the model's units")
    space = plot.add_argument_group("in space, in micrometres or with units")
    space.add_argument(
        "--axis", metavar="x|y|z|r", help="along a profile, by default x; across a slice, by default the shortest"
    )
    space.add_argument("--origin", metavar="X,Y,Z", help="that a profile starts from, or that a slice goes through")
    space.add_argument("--extent", metavar="FROM,TO", help="of a profile")
    space.add_argument("--bins", type=_count, metavar="N")
    space.add_argument("--thickness", metavar="L", help="of a slice; by default a quarter of the space")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="brownzyme", description="Simulate reacting, diffusing molecules one by one.")
    parser.add_argument("--version", action="version", version=f"brownzyme {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")

    command("new", "print or write a starter model").add_argument("file", nargs="?", metavar="FILE.toml")
    run = command("run", "simulate a model")
    _model_options(run)
    _engine_options(run, "auto|stepped|hybrid|ssa|ode|pde")
    _spacing_option(run)
    _study_options(run, "by default 1, or as many as --start has")
    _output_options(run)
    run.set_defaults(finished=False)
    check = command("check", "run a model again at a much shorter step, and report what changed")
    check.epilog = (
        "The exit status is 0 if no result changed, 1 if one changed or a replicate stopped, 2 for bad input."
    )
    _model_options(check)
    _engine_options(check, "auto|stepped|hybrid")
    _study_options(check, "by default 16; four times as many show a change of half the size")
    check.add_argument("--json", action="store_true", help="print data in place of text")
    _compare_options(command("compare", "run ode, pde, ssa and the particles, and say whether space and noise matter"))
    explain = command("explain", "show how each reaction is simulated, and how far to trust it")
    _model_options(explain)
    _engine_options(explain, "auto|stepped|hybrid")
    explain.add_argument("--json", action="store_true", help="print data in place of text")
    explain.add_argument("--plot", metavar="FILE.png", help="draw each nonlinear rate law beside the simulated rate")
    reduce = command("reduce", "print the model without a short-lived intermediate")
    _model_options(reduce)
    reduce.add_argument("--eliminate", action="append", required=True, metavar="X")
    _model_options(command("convert", "print an SBML, Antimony or Smoldyn model as a model file"))
    command("compile", "compile every kernel now, so that no later run on this kind of processor waits for that")
    plot = command("plot", "draw or tabulate counts, profiles, slices, surfaces or motion")
    _result_options(plot)
    _plot_options(plot)
    view = command("view", "write the molecules in motion")
    _result_options(view)
    view.add_argument("--out", required=True, metavar="FILE", help=".html for a page, .gif, .simularium, or .xyz")
    view.add_argument("--replicate", type=_count, default=0, metavar="N")

    parsed, unknown = parser.parse_known_args(arguments)
    if unknown:
        flags = commands.choices[parsed.command]._option_string_actions
        hint = suggest(unknown[0], flags, f"see brownzyme {parsed.command} --help; put a value with a space in quotes")
        raise ModelError(f"unknown argument {quote(unknown[0])}{hint}")
    return parsed


class _Typed(float):
    """A number that keeps its spelling, since a define of Smoldyn's may be part of a file's name."""

    text = ""


def number_or_text(text: str) -> float | str:
    try:
        number = _Typed(text)
        number.text = text
        return number
    except ValueError:
        return text.strip()


def assignments(flag: str, entries: Sequence[str], default_name: str | None = None) -> dict[str, str]:
    found: dict[str, str] = {}
    for entry in entries:
        name, equals, value = entry.partition("=")
        if not equals and default_name:
            name, value = default_name, entry
        if not name.strip() or not value.strip():
            raise ModelError(f"{flag} {quote(entry)}: write NAME=VALUE")
        if name.strip() in found:
            raise ModelError(f"{flag} is given twice for {quote(name.strip())}; keep one")
        found[name.strip()] = value
    return found
