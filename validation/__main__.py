"""Runs every study and writes the table of results, or runs one study with its own options.

    python -m validation [--out FOLDER] [--data FOLDER] [--smoldyn PYTHON] [--sme PYTHON] [--practrand PROGRAM]
                         [--only STUDY ...]
    python -m validation STUDY [its options]

All the studies together take about twelve hours on one core. Each one's tables and messages are kept in the folder, and
a study that has finished there with the same commit is not run again.
"""

import argparse
import json
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
UNCOMMITTED = "+changes"
"""This ends the name of code that no commit holds. Its results are never taken for those of a later run."""
STUDIES = {
    "nanodomains": "",
    "cases": "",
    "examples": "",
    "paper": "--full --out {out}/paper",
    "rates": "",
    "laws": "",
    "motion": "",
    "space": "",
    "surfaces": "",
    "oscillation": "",
    "meshes": "",
    "geometry": "",
    "pde": "",
    "errors": "",
    "sweep": "--seed 14 --models 300 --limit 30 --closer 60",
    "sweep-surfaces": "--seed 16 --first 300 --models 450 --limit 20 --closer 10",
    "sweep-meshes": "--seed 17 --first 450 --models 530 --limit 45 --closer 5",
    "sweep-smoldyn": "--seed 18 --first 550 --models 650 --limit 20 --closer 5",
    "sweep-geometry": "--seed 19 --first 650 --models 722 --limit 45 --closer 5",
    "composed": "--seed 4 --models 300 --limit 120",
    "equivalents": "--seed 4 --models 300 --limit 120",
    "equivalents-geometry": "--seed 4 --first 300 --models 348 --limit 60",
    "equivalents-long-steps": "--seed 4 --first 400 --models 424 --limit 60",
    "kills": "",
    "package": "",
    "lowest": "",
    "random_numbers": "--practrand {practrand} --gigabytes 4",
    "published": "{data}",
    "semantic": "{data}/sbml-test-suite/cases/semantic",
    "biomodels": "{data}/BiomodelsStore --stages ode,particles --limit 60",
    "biomodels-precise": "{data}/BiomodelsStore --stages sharp --sample 100 --limit 90",
    "real_cells": "{data}",
    "pde_elsewhere": "{data} --sme {sme}",
    "bounds": "{data}/SpineTool --only-spines",
    "smoldyn_commands": "--smoldyn {smoldyn} --files 150",
    "smoldyn_examples": "{data}/Smoldyn/examples --smoldyn {smoldyn} --limit 30 --budget 2",
}
"""The arguments with which the manual's figures are measured. A name up to its hyphen is that of the study's module.

Those that need outside data or programs come last.
"""


@dataclass(frozen=True)
class Result:
    study: str
    outcome: str
    verdict: str = ""
    minutes: float = 0.0
    commit: str = ""


def command_of(study: str, arguments: list[str]) -> list[str]:
    return [sys.executable, "-m", f"validation.studies.{study.partition('-')[0]}", *arguments]


def missing_for(study: str, given: argparse.Namespace) -> str:
    """Return what a study needs and has not been given, or "" if it can run."""
    for word in STUDIES[study].split():
        for option in ("data", "smoldyn", "sme", "practrand"):
            if f"{{{option}}}" in word and getattr(given, option) is None:
                return f"--{option}"
        if word.startswith("{data}") and not Path(word.format(data=given.data)).exists():
            return word.format(data="the data folder")
    return ""


def run(study: str, given: argparse.Namespace, commit: str) -> Result:
    """Return the result of a study, from the output folder if it has already been run there."""
    output, record = given.out / f"{study}.md", given.out / f"{study}.json"
    if record.exists() and not commit.endswith(UNCOMMITTED):
        earlier = Result(**json.loads(record.read_text("utf-8")))
        if earlier.commit == commit:
            return earlier
    if missing := missing_for(study, given):
        return Result(study, "not run", f"It needs {missing}.")
    arguments = [word.format(**vars(given)) for word in STUDIES[study].split()]
    began = time.monotonic()
    with output.open("wb") as stream, output.with_suffix(".log").open("wb") as messages:
        status = subprocess.run(command_of(study, arguments), cwd=ROOT, stdout=stream, stderr=messages).returncode
    lines = output.read_text("utf-8", errors="replace").splitlines()
    verdicts = [line.removeprefix("Verdict: ") for line in lines if line.startswith("Verdict: ")]
    minutes = (time.monotonic() - began) / 60
    result = Result(study, "FAILS" if status else "passes", verdicts[-1] if verdicts else "", minutes, commit)
    record.write_text(json.dumps(asdict(result)), "utf-8")
    return result


def table(results: list[Result], commit: str) -> str:
    rows = [f"# The studies at {commit}", "", "| study | outcome | verdict | minutes |", "|---|---|---|---|"]
    for one in results:
        name = one.study if one.outcome == "not run" else f"[{one.study}]({one.study}.md)"
        rows.append(f"| {name} | {one.outcome} | {one.verdict} | {one.minutes:.1f} |")
    return "\n".join(rows) + "\n"


def main(words: list[str]) -> int:
    if words and words[0] in STUDIES and "-" not in words[0]:
        return subprocess.run(command_of(words[0], words[1:])).returncode
    parser = argparse.ArgumentParser(
        "python -m validation", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )

    def folder(text: str) -> Path:
        return Path(text).resolve()

    parser.add_argument("--out", type=folder, default="validation-results", help="the folder for the results")
    parser.add_argument("--data", type=folder, help="of outside collections; see docs/reference/validation.md")
    parser.add_argument("--smoldyn", metavar="PYTHON", help="an interpreter that can import smoldyn")
    parser.add_argument("--sme", metavar="PYTHON", help="an interpreter that can import sme")
    parser.add_argument("--practrand", metavar="PROGRAM", help="the RNG_test of PractRand")
    parser.add_argument(
        "--only", nargs="+", choices=STUDIES, default=list(STUDIES), metavar="STUDY", help=", ".join(STUDIES)
    )
    given = parser.parse_args(words)
    describe = ["git", "describe", "--always", f"--dirty={UNCOMMITTED}"]
    commit = subprocess.run(describe, cwd=ROOT, capture_output=True, text=True).stdout.strip() or UNCOMMITTED
    results = []
    given.out.mkdir(parents=True, exist_ok=True)
    for study in given.only:
        results.append(run(study, given, commit))
        print(f"{study}: {results[-1].outcome}. {results[-1].verdict}", flush=True)
        (given.out / "results.md").write_text(table(results, commit), "utf-8")
    print(f"The table is in {given.out / 'results.md'}")
    return int(any(one.outcome == "FAILS" for one in results))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
