"""The engine's random bits under PractRand, a standard battery of statistical tests. About ten minutes.

    python -m validation random_numbers --practrand PROGRAM [--gigabytes N]

PROGRAM is the `RNG_test` of PractRand, by Chris Doty-Humphrey. The bits are tested in the three orders in which the
engine uses them.
"""

import argparse
import subprocess
from collections.abc import Callable
from contextlib import suppress

import numba
import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.particles.state.random import hashed
from brownzyme._runs.options import replicate_keys
from validation.report import Report

_WORDS = 1 << 17
_REPLICATES = 1024
_hashed = numba.njit(hashed.py_func)


@numba.njit
def one_replicate(keys: NDArray, first: int, out: NDArray) -> None:
    """Fill in the numbers of one replicate, from the counter `first` on."""
    for i in range(out.size):
        out[i] = _hashed(keys[0, 0], keys[0, 1], np.uint64(first + i))


@numba.njit
def across_replicates(keys: NDArray, first: int, out: NDArray) -> None:
    """Fill in the numbers that many replicates have at the same counters, side by side."""
    for i in range(out.size):
        counter, replicate = divmod(first + i, _REPLICATES)
        out[i] = _hashed(keys[replicate, 0], keys[replicate, 1], np.uint64(counter))


@numba.njit
def from_tickets(keys: NDArray, first: int, out: NDArray) -> None:
    """Fill in the numbers of two substeps of each move, which are seeded by one number of the replicate."""
    for i in range(0, out.size, 4):
        ticket = _hashed(keys[0, 0], keys[0, 1], np.uint64((first + i) // 4))
        for substep in range(2):
            ticket = _hashed(ticket, keys[0, 0], np.uint64(0))
            for draw in range(2):
                out[i + 2 * substep + draw] = _hashed(ticket, keys[0, 0], np.uint64(1 + draw))


def tested(program: str, fill: Callable[[NDArray, int, NDArray], None], gigabytes: int) -> list[str]:
    """Return the lines of PractRand's last report on a stream of bits."""
    command = [program, "stdin64", "-tlmin", f"{gigabytes}GB", "-tlmax", f"{gigabytes}GB"]
    keys = replicate_keys(1, 0, _REPLICATES)
    words = np.empty(_WORDS, np.uint64)
    first = 0
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        assert process.stdin is not None and process.stdout is not None
        with suppress(BrokenPipeError):
            while True:
                fill(keys, first, words)
                process.stdin.write(words.tobytes())
                first += _WORDS
        lines = process.stdout.read().decode().splitlines()
    start = max(index for index, line in enumerate(lines) if line.startswith("length="))
    return [" ".join(line.split()) for line in lines[start + 1 :] if line.strip() and "Test Name" not in line]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--practrand", required=True, metavar="PROGRAM")
    parser.add_argument("--gigabytes", type=int, default=16, help="of each stream; a power of two")
    given, report = parser.parse_args(), Report()
    report.section(f"PractRand on {given.gigabytes} GB of each stream")
    for fill in (one_replicate, across_replicates, from_tickets):
        lines = tested(given.practrand, fill, given.gigabytes)
        passed = not any("FAIL" in line or "suspicious" in line.lower() for line in lines)
        report.note(fill.__name__.replace("_", " "), "; ".join(lines), "no failure, and nothing suspicious", passed)
    report.finish()


if __name__ == "__main__":
    main()
