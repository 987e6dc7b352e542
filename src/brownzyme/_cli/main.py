"""The entry point. It turns every expected failure into a message and an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from brownzyme._cli import commands
from brownzyme._cli.arguments import parse
from brownzyme._errors import AccuracyWarning, ModelError, ModelNote, printable
from brownzyme._results.journal import Journal

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _show_warning(message: object, category: type[Warning], *_: Any, **__: Any) -> None:
    print(f"{'note' if category is ModelNote else 'warning'}: {printable(message)}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    given, status = None, 0
    try:
        given = parse(arguments)
        with warnings.catch_warnings(action="always", category=AccuracyWarning):
            warnings.showwarning = _show_warning
            if getattr(commands, given.command)(given) is False:
                status = FAILED
        sys.stdout.flush()
        return status
    except ModelError as error:
        lines, status = str(error).splitlines(), BAD_INPUT
    except BrokenPipeError:
        # The reader, such as head, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return status
    except KeyboardInterrupt:
        lines, status = ["interrupted"], INTERRUPTED
    except MemoryError:
        lines, status = ["out of memory; use fewer molecules, replicates, samples or workers"], FAILED
    except OSError as error:
        lines, status = [f"{error.filename or 'cannot write'}: {error.strerror or error}"], FAILED
    if status != BAD_INPUT and given and given.command == "run" and given.out and Journal.beside(given.out).has_work():
        lines[-1] += "; the finished work is kept, and the same command with --resume goes on"
    for line in lines:
        print(f"error: {printable(line)}", file=sys.stderr)
    return status
