"""Runs every workload beside Smoldyn, ReaDDy and E-Cell's eGFRD, and prints a table. About ten minutes.

Each measurement is a fresh process. Short ones are repeated, and the fastest is kept, for ours and the peers' alike.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import workloads as w

HERE = Path(__file__).resolve().parent
MODULES = {"smoldyn": "smoldyn", "readdy": "readdy", "egfrd": "ecell4_base"}
NAMES = {"smoldyn": "Smoldyn", "readdy": "ReaDDy", "egfrd": "eGFRD"}
ONE_CORE = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_RACES = (
    ("diffusion", replace(w.DIFFUSION, time=0.1), 20, {"smoldyn": 30, "readdy": None}),
    ("enzyme", w.ENZYME, 16, {"smoldyn": 30, "readdy": None}),
    ("dilute", w.DILUTE, 4, {"egfrd": 50}),
    ("dilute, 4 ms", replace(w.DILUTE, time=0.004), 200, {"smoldyn": 400}),
    ("dilute, coarse", w.COARSE, 100, {"smoldyn": 25}),
    ("paper", w.PAPER, 100, {"smoldyn": 400}),
    ("100 species", w.HUNDRED, 4, {"smoldyn": 50}),
)
"""A title, the workload, our replicates, and the ratio to reach over each peer."""


@dataclass(frozen=True)
class Measure:
    seconds: float
    megabytes: float
    value: float = 0.0
    engine: str = ""
    replicates: int = 1
    kernel_seconds: float = 0.0


def launch(command: list[Any], **environment: str) -> tuple[str, float, float]:
    """Return the output, the seconds and the peak megabytes of a process."""
    began = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=ONE_CORE | environment
    ) as process:
        assert process.stdout
        output = process.stdout.read().decode(errors="replace")
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[:2]} failed:\n{output[-2000:]}")
    return output, time.perf_counter() - began, usage.ru_maxrss * (1e-6 if sys.platform == "darwin" else 1.024e-3)


def measure(python: str, script: str | Path, work: w.Workload, repeats: int = 1, **settings: Any) -> Measure:
    found = []
    for _ in range(repeats):
        source = str((HERE / script).parent.parent / "src")
        output, _, megabytes = launch([python, HERE / script, json.dumps(asdict(work) | settings)], PYTHONPATH=source)
        found.append(Measure(**json.loads(next(x for x in output.splitlines() if x[:1] == "{")), megabytes=megabytes))
    return min(found, key=lambda one: one.seconds)


def ours(work: w.Workload, repeats: int = 3, **settings: Any) -> Measure:
    return measure(sys.executable, "ours.py", work, repeats, **settings)


def peer(name: str, python: str | None, work: w.Workload) -> Measure | None:
    """Time a peer, at the setting that is fastest in a short trial."""
    if not python or subprocess.run([python, "-c", f"import {MODULES[name]}"], capture_output=True).returncode:
        return None
    choices = {"smoldyn": [{"per_box": n} for n in (1, 2, 3)], "readdy": [{"skin": s} for s in (0.1, 0.2, 0.4)]}
    settings = choices.get(name, [{}])[: 3 if work.reactions else 1]
    script = f"peers/run_{name}.py"
    trial = replace(work, time=work.time / 20)
    best = min(settings, key=lambda s: measure(python, script, trial, **s).seconds) if settings[1:] else settings[0]
    first = measure(python, script, work, **best)
    return first if first.seconds > 5 else min(first, measure(python, script, work, 2, **best), key=lambda m: m.seconds)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(title: str, *header: str) -> None:
    print(f"\n### {title}\n")
    row(*header)
    print("|" + "---|" * len(header))


def error(work: w.Workload, found: Measure) -> str:
    value, deviation = work.expected()
    return f"{found.value / value - 1:+.1%} ± {deviation / value / found.replicates**0.5:.1%}"


def against_peers(pythons: dict[str, str | None]) -> None:
    table(
        "Beside the peers, on one core",
        "workload",
        "ours",
        "MB",
        "error",
        "peer",
        "theirs",
        "MB",
        "error",
        "ratio",
        "target",
    )
    for title, work, replicates, rivals in _RACES:
        own = ours(work, replicates=replicates)
        for name, target in rivals.items():
            theirs = peer(name, pythons[name], w.PAPER_STAND_IN if work is w.PAPER else work)
            cells = title, f"{own.seconds:.3g} s", f"{own.megabytes:.0f}", error(work, own), NAMES[name]
            if theirs is None:
                row(*cells, "missing", "", "", "", "")
                continue
            ratio = theirs.seconds / own.seconds
            goal = f"{target}×, {'met' if ratio >= target else 'MISSED'}" if target else ""
            row(
                *cells,
                f"{theirs.seconds:.3g} s",
                f"{theirs.megabytes:.0f}",
                error(work, theirs),
                f"{ratio:,.0f}×",
                goal,
            )


def judged(case: str, value: float, unit: str, target: float, above: bool = False) -> None:
    met = value >= target if above else value <= target
    row(
        case,
        f"{value:.3g}{unit}",
        f"{'at least' if above else 'at most'} {target:g}{unit}, {'met' if met else 'MISSED'}",
    )


def on_our_own() -> None:
    table("On our own", "case", "measured", "target")
    enzyme = ours(w.ENZYME, replicates=4)
    judged('"rate law" over "enzyme"', ours(w.RATE_LAW, replicates=4).seconds / enzyme.seconds, "×", 1)
    judged(
        '"enzyme" in a sphere, over the box', ours(w.ENZYME, replicates=4, sphere=True).seconds / enzyme.seconds, "×", 2
    )
    # Every size covers the same span: later steps are cheaper, since no pair needs ES or P.
    span = replace(w.ENZYME, time=0.15)
    least = ours(span, replicates=400).seconds / span.molecule_steps
    row("scale: 1e4 molecules", f"{least * 1e9:.3g} ns a molecule-step", "")
    for factor in (10, 100, 1000):
        work = span.scaled(factor)
        case = f"scale: {factor * 1e4:.0e} molecules".replace("+0", "")
        found = ours(work, 2, replicates=max(200 // factor, 1))
        judged(f"{case}, time over that of 1e4", found.seconds / work.molecule_steps / least, "×", 3)
        if factor == 1000:
            judged(f"{case}, memory for each", (found.megabytes - enzyme.megabytes) / 10, " bytes", 150)
        if factor == 100:
            one, two = (ours(replace(work, time=0.4), 2, workers=workers).seconds for workers in (1, 2))
            judged("cores: one run of 1e6 on 2 threads", one / two, "×", 1.5, True)
    judged(
        "cores: replicates on 2 workers",
        enzyme.seconds / ours(w.ENZYME, replicates=8, workers=2).seconds,
        "×",
        1.8,
        True,
    )
    crowd = replace(w.PAPER, side=20, counts={"A": 1000, "B": 1000, "C": 5000}, reactions=w.PAPER.reactions[:1], time=1)
    small, large = (ours(replace(crowd.scaled(n), time=15 / n), 1, engine="hybrid").seconds for n in (1, 30))
    row("hybrid, with modifiers: cost of an event at 30 times the molecules", f"{large / small:.2f}×", "")
    many = ours(replace(w.PAPER, time=0.2), replicates=100_000, kernel=True, repeats=1)
    judged("100,000 short replicates, beyond the kernel", 100 * (many.seconds / many.kernel_seconds - 1), "%", 20)


def from_the_command_line() -> None:
    table("From the command line", "case", "measured", "target")
    with tempfile.TemporaryDirectory() as folder:
        model, command = Path(folder, "model.toml"), [sys.executable, "-m", "brownzyme"]
        model.write_text(w.TRIVIAL)
        cold, *warm = (launch([*command, "run", model], BROWNZYME_CACHE=folder)[1] for _ in range(4))
        judged("start, the first time", cold, " s", 45)
        judged("start, with a warm cache", min(warm), " s", 2)
        peaks = []
        for samples in (200, 2000):
            flags = [
                "--time",
                str(samples / 100),
                "--samples",
                str(samples),
                "--positions",
                "--out",
                Path(folder, "r.nc"),
            ]
            peaks.append(launch([*command, "run", HERE.parent / "examples/enzyme.toml", *flags])[2])
        judged("memory with positions, ten times as long", peaks[1] / peaks[0], "×", 1.1)
        model.write_text(w.nonlinear_ring(50))
        judged("explaining 50 nonlinear reactions", launch([*command, "explain", model])[1], " s", 10)
        usual = launch([*command, "run", model])
        model.write_text(w.nonlinear_ring(500))
        tenfold = launch([*command, "run", model])
        judged("running 500 nonlinear reactions, time over that of 50", tenfold[1] / usual[1], "×", 10)
        judged("running 500 nonlinear reactions, memory over that of 50", tenfold[2] / usual[2], "×", 10)


def beside_a_release(checkout: Path) -> None:
    """Time this release and another by turns, each from its own checkout."""
    table("Beside an earlier release", "our time over its", "measured", "target")
    for title, work, replicates, _ in _RACES:
        ratios = [
            ours(work, 1, replicates=replicates).seconds
            / measure(sys.executable, checkout / "benchmarks/ours.py", work, replicates=replicates).seconds
            for _ in range(3)
        ]
        judged(title, sorted(ratios)[1], "×", 1.1)
    command = [sys.executable, "-m", "brownzyme", "run", HERE.parent / "validation/cases/enzyme.toml"]
    seconds = []
    for root in (HERE.parent, checkout):
        with tempfile.TemporaryDirectory() as folder:
            seconds.append(launch(command, BROWNZYME_CACHE=folder, PYTHONPATH=str(root / "src"))[1])
    judged(f"a mixed enzyme, the first time, in {seconds[0]:.1f} s", seconds[0] / seconds[1], "×", 0.7)


def engines() -> None:
    table("The choice of engine", "workload", "stepped", "hybrid", "auto picks", "over the faster; at most 1.5×")
    works = {
        "enzyme": replace(w.ENZYME, time=1),
        "rate law": replace(w.RATE_LAW, time=1),
        "paper": replace(w.PAPER, time=5),
    }
    works |= {
        f"dilute, step {step:g}": replace(w.DILUTE, step=step, time=step * 4000) for step in (2.5e-7, 2e-6, 1e-5, 5e-5)
    }
    for title, work in (works | {"dilute, coarse": w.COARSE}).items():
        replicates = 20 if title == "paper" else 4
        times = {name: ours(work, 1, engine=name, replicates=replicates).seconds for name in ("stepped", "hybrid")}
        chosen = ours(work, 1).engine
        row(title, *(f"{t:.3g} s" for t in times.values()), chosen, f"{times[chosen] / min(times.values()):.2f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in MODULES:
        parser.add_argument(f"--{name}", metavar="PYTHON", help=f"an interpreter that can import {MODULES[name]}")
    parser.add_argument("--peers", metavar="PYTHON", default=sys.executable, help="one for all the peers")
    parser.add_argument("--release", type=Path, metavar="FOLDER", help="a checkout of an earlier release")
    parser.add_argument("--only", choices=["peers", "own", "command", "engines", "release"], action="append")
    given = parser.parse_args()
    pythons = {name: getattr(given, name) or given.peers for name in MODULES}
    parts = {
        "peers": lambda: against_peers(pythons),
        "own": on_our_own,
        "command": from_the_command_line,
        "engines": engines,
        "release": lambda: given.release and beside_a_release(given.release.resolve()),
    }
    for name in given.only or parts:
        parts[name]()


if __name__ == "__main__":
    main()
