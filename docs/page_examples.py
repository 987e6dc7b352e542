"""Runs the examples of one page of the manual, for the tests and for the figures of the tutorials."""

import io
import re
import shlex
import shutil
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from brownzyme._cli.main import main

ROOT = Path(__file__).resolve().parent.parent
PUBLISHED = ROOT.parent / "shared/biomodels"
"""Published models are not a part of Brownzyme. An example that needs one looks for it here."""
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
_FILE_NAME = re.compile(r"`(\w+\.(?:toml|txt))`[^`\n]*:\s+\Z")


def published_models(page: Path) -> set[Path]:
    return {PUBLISHED / name for name in re.findall(r"BIOMD\d+\.xml", page.read_text("utf-8"))}


def run_examples(page: Path, adjust: Callable[[list[str]], list[str]] = list) -> int:
    """Run a page's commands and scripts in the current folder, and return how many there were.

    A block that follows a file name and a colon is saved under that name. `adjust` may change a command's arguments.
    """
    shutil.copytree(ROOT / "examples", "examples")
    for model in published_models(page):
        shutil.copy(model, ".")
    text, count = page.read_text("utf-8"), 0
    namespace: dict[str, Any] = {}
    for block in _BLOCK.finditer(text):
        language, code = block.groups()
        if language in ("toml", "text") and (named := _FILE_NAME.search(text[: block.start()])):
            Path(named[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(code, namespace)
            count += 1
        elif language == "sh":
            for line in (line for line in code.splitlines() if line.startswith("brownzyme ")):
                _run_command(line, adjust)
                count += 1
    return count


def _run_command(line: str, adjust: Callable[[list[str]], list[str]]) -> None:
    command, _, target = line.partition(" > ")
    with redirect_stdout(io.StringIO()) as printed:
        status = main(adjust(shlex.split(command, comments=True)[1:]))
    if status:
        raise RuntimeError(f"{line} ended with the status {status}")
    if target:
        Path(target.strip()).write_text(printed.getvalue(), "utf-8")
