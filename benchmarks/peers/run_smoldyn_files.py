"""Runs each Smoldyn file that is named. Writes the seconds beside it, in NAME.seconds."""

import sys
import time
from pathlib import Path

import smoldyn

for name in sys.argv[1:]:
    began = time.perf_counter()
    smoldyn.Simulation.fromFile(name, "qwt").runSim()
    Path(f"{name}.seconds").write_text(str(time.perf_counter() - began))
