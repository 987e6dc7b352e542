"""The entry point. It turns every expected failure into a message and an exit status."""

import logging
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from brownzyme._cli import commands
from brownzyme._cli.arguments import parse
from brownzyme._cli.streams import forgiving_streams
from brownzyme._errors import AccuracyWarning, ModelError, ModelNote, Stopped, describe_failure, printable
from brownzyme._results.journal import Journal

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _show_warning(message: object, category: type[Warning], *_: Any, **__: Any) -> None:
    print(f"{'note' if category is ModelNote else 'warning'}: {printable(message)}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    # Dask logs a traceback for each failure that we report in a line, and commands name what they replace beforehand.
    logged = logging.root.manager.disable
    logging.disable()
    try:
        with forgiving_streams():
            return _report(arguments)
    finally:
        if arguments is not None:  # as a program it stays quiet, since Dask logs on until Python exits
            logging.disable(logged)


def _report(arguments: Sequence[str] | None) -> int:
    given = None
    try:
        given = parse(arguments)
        with warnings.catch_warnings(action="always", category=AccuracyWarning):
            warnings.showwarning = _show_warning
            passed = getattr(commands, given.command)(given) is not False
        sys.stdout.flush()
        return 0 if passed else FAILED
    except Stopped as error:
        lines, status = str(error).splitlines(), FAILED
    except ModelError as error:
        lines, status = str(error).splitlines(), BAD_INPUT
    except KeyboardInterrupt:
        lines, status = ["interrupted"], INTERRUPTED
    except MemoryError:
        lines, status = ["out of memory; use fewer molecules, replicates, samples or workers"], FAILED
    except OSError as error:
        lines, status = [describe_failure(error)], FAILED
    if status != BAD_INPUT and given and given.command == "run":
        lines[-1] += _way_on(given)
    for line in lines:
        print(f"error: {printable(line)}", file=sys.stderr)
    return status


def _way_on(given: Namespace) -> str:
    if not given.out:
        return "; with --out, finished work would be kept for --resume" if given.scheduler else ""
    journal, kept = Journal.beside(given.out), False
    with suppress(ModelError, OSError):
        kept = journal.has_work() or (given.finished and journal.header() is None)
    if kept:
        return "; the finished work is kept, and the same command with --resume goes on"
    return "; nothing was saved yet, so the same command with --resume starts again" if journal.folder.exists() else ""
