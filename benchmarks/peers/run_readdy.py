"""Runs one workload, given as JSON, in ReaDDy. Prints the seconds and the observed value."""

import json
import math
import sys
import time

import numpy as np
import readdy

work = json.loads(sys.argv[1])
side, diffusion = work["side"], work["diffusion"]
system = readdy.ReactionDiffusionSystem([side] * 3, unit_system=None)
for name in work["counts"]:
    system.add_species(name, diffusion)
RADIUS = 0.03  # about twice our tested radius, so that the chance of reacting in a step stays small
for index, (left, right, constant) in enumerate(work["reactions"]):
    if len(left) == 2:
        # Doi's model: the rate inside the radius that gives the constant, by bisection.
        low, high = 0.0, 1e9
        for _ in range(100):
            rate = (low + high) / 2
            x = RADIUS * math.sqrt(rate / (2 * diffusion))
            low, high = (
                (rate, high) if 8 * math.pi * diffusion * RADIUS * (1 - math.tanh(x) / x) < constant else (low, rate)
            )
        system.reactions.add_fusion(f"r{index}", *left, *right, rate, RADIUS)
    else:
        system.reactions.add_fission(f"r{index}", *left, *right, constant, RADIUS)
simulation = system.simulation(kernel="SingleCPU")
simulation.show_progress = False
simulation.reaction_handler = "UncontrolledApproximation"
simulation.evaluate_forces = False
simulation.skin = work["skin"] if work["reactions"] else 0.0  # with no skin it keeps no neighbour list
random = np.random.default_rng(1)
for name, count in work["counts"].items():
    if count:
        simulation.add_particles(name, random.uniform(-0.5, 0.5, (count, 3)) * side * bool(work["reactions"]))
began = time.perf_counter()
simulation.run(round(work["time"] / work["step"]), work["step"], show_summary=False)
seconds = time.perf_counter() - began
found = [p.pos for p in simulation.current_particles if p.type == work["observed"]]
value = len(found) if work["reactions"] else float(np.mean([sum(p[i] ** 2 for i in range(3)) for p in found]))
print("\n" + json.dumps({"seconds": seconds, "value": value}))
