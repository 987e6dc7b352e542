"""Installs the wheel, and the repository by its address, in clean environments, and runs the main job outside it."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from validation.report import Report

ROOT = Path(__file__).resolve().parents[2]
CHECK = """
import brownzyme, importlib.metadata, importlib.resources
assert importlib.resources.files("brownzyme").joinpath("py.typed").is_file()
assert any(file.name == "LICENSE" for file in importlib.metadata.files("brownzyme"))
counts = brownzyme.open_result("run.nc").counts
assert counts.sel(species="P")[0, -1] > 1000
"""


def works(python: str, source: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        tools = Path(folder, "venv", "bin")
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        for command in (
            [python, "-m", "venv", "venv"],
            [tools / "pip", "install", "--quiet", source],
            [tools / "brownzyme", "new", "model.toml"],
            [
                tools / "brownzyme",
                "run",
                "model.toml",
                "--time",
                "5",
                "--samples",
                "11",
                "--positions",
                "--out",
                "run.nc",
                "--plot",
                "run.png",
            ],
            *([tools / "brownzyme", "view", "run.nc", "--out", name] for name in ("run.html", "run.gif")),
            [tools / "python", "-c", CHECK],
        ):
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            if done.returncode:
                print(done.stdout, done.stderr, file=sys.stderr)
                return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="*", default=[sys.executable], help="the interpreters to try")
    parser.add_argument("--git", action="store_true", help="also install the last commit with pip install git+file://")
    given, report = parser.parse_args(), Report()
    report.section("The installed package")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, ROOT], check=True)
        sources = {"wheel": str(next(Path(folder).glob("*.whl")))} | (
            {"git": f"git+{ROOT.as_uri()}"} if given.git else {}
        )
        for python in given.pythons:
            version = subprocess.run([python, "--version"], capture_output=True, text=True, check=True).stdout.strip()
            for name, source in sources.items():
                passed = works(python, source)
                report.note(f"{name}, {version}", "runs" if passed else "fails", "runs", passed)
    report.finish()


if __name__ == "__main__":
    main()
