"""Random Smoldyn files of commands, timings, variables and defines, whose rows must be those of Smoldyn itself.

Nothing moves or reacts, so the rows are exact. The step is a power of two, which keeps Smoldyn's clock exact too.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import brownzyme as bz

STEP = 0.125
_RUNNER = "import sys, smoldyn\nfor path in sys.argv[1:]: smoldyn.Simulation.fromFile(path, 'qw').runSim()"


def _timing(dice: random.Random, start: float, steps: int) -> str:
    def time() -> str:
        return dice.choice(["T", "T*2", f"{start + STEP * dice.randrange(-4, 4 * steps + 20) / 4:g}"])

    def step() -> int:
        return dice.randrange(steps + 6)

    gap, stride = STEP * dice.choice([0.25, 1, 2, 5]), dice.randrange(1, 8)
    timed = [f"@ {time()}", f"i {time()} {time()} {gap}", f"x {time()} {time()} {gap} {dice.choice([2, 3])}"]
    return dice.choice([*"ABEab", f"N {stride}", f"& {step()}", f"j {step()} {step()} {stride}", *timed])


def _command(dice: random.Random, number: int) -> str:
    species = dice.choice(["A1", "A2", "B"])
    count = dice.choice(["3", "7", "n", "2*n", "MANY"])
    several = dice.choice([species, "A*", "A?", "A1|B", "A[12]", "all"])
    point = f"{dice.randrange(1, 10)} 5 5"
    observers = ["molcount", "molcountheader", f"molcountspecies {several}", "molcountinbox 0 4.5 0 10 0 10"]
    writing = [f"{one} out.txt" for one in observers] + [f'echo out.txt "said {number}\\n"', "evaluate out.txt n+1"]
    changes = [f"pointsource {species} {count} {point}", f"killmol {several}", f"replacemol {species} B 1"]
    if dice.random() < 0.4:
        return dice.choice(changes)
    return dice.choice(["", "", "", f"ifmore {species} 5 ", f"ifno {species} "]) + dice.choice(writing)


def random_file(seed: int) -> str:
    dice = random.Random(seed)
    start, steps = dice.choice([0, 0, 1, -0.5]), dice.randrange(4, 20)
    lines = ["dim 3", *(f"boundaries {axis} 0 10 r" for axis in "xyz"), "species A1 A2 B", "define MANY 12"]
    lines += [f"time_start {start}", f"time_stop {start + STEP * (steps + dice.choice([0, 0, 0.25, 0.75]))}"]
    lines += [f"time_step {STEP}", "variable T = 0.5", "variable n 4", "mol n A1 2 5 5", "output_files out.txt"]
    for number in range(dice.randrange(2, 7)):
        lines += [dice.choice(["variable T = T+0.25", "variable n n+1"])] * (dice.random() < 0.2)
        lines.append(f"cmd {_timing(dice, start, steps)} {_command(dice, number)}")
    stop = f"cmd @ {start + STEP * dice.randrange(2, 4 * steps) / 4:g} stop"
    return "\n".join([*lines, *[stop] * (dice.random() < 0.3), "cmd a molcount out.txt", "end_file", ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoldyn", required=True, help="a Python interpreter that has Smoldyn")
    parser.add_argument("--files", type=int, default=400)
    parser.add_argument("--first", type=int, default=0)
    given, differing = parser.parse_args(), 0
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(seed), "model.txt") for seed in range(given.first, given.first + given.files)]
        for path in paths:
            path.parent.mkdir()
            path.write_text(random_file(int(path.parent.name)))
        subprocess.run([given.smoldyn, "-c", _RUNNER, *paths], check=True, capture_output=True)
        for path in paths:
            theirs = path.with_name("out.txt").read_text()
            path.with_name("out.txt").unlink()
            try:
                bz.simulate(bz.load(path), seed=1, workers=1)
                ours = path.with_name("out.txt").read_text()
            except bz.ModelError as error:
                ours = f"{error}\n"
            if [line.split() for line in ours.splitlines()] != [line.split() for line in theirs.splitlines()]:
                differing += 1
                print(f"## File {path.parent.name}\n{path.read_text()}\nSmoldyn:\n{theirs}\nBrownzyme:\n{ours}")
    print(f"Verdict: {differing} of {given.files} files differ.")
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
