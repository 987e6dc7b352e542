"""Runs A + B -> B, given as JSON, in E-Cell's eGFRD. Prints the seconds and the last count of A."""

import json
import math
import sys
import time

from ecell4_base import core, egfrd

work = json.loads(sys.argv[1])
constant, diffusion = work["reactions"][0][2], work["diffusion"]
radius = constant / (8 * math.pi * diffusion) / 2
model, species = core.NetworkModel(), {name: core.Species(name, radius, diffusion) for name in "AB"}
for one in species.values():
    model.add_species_attribute(one)
# An intrinsic constant far above Smoluchowski's makes the contact absorbing.
model.add_reaction_rule(core.create_binding_reaction_rule(species["A"], species["B"], species["B"], 1e3 * constant))
cells = round(sum(work["counts"].values()) ** (1 / 3))
generator = core.GSLRandomNumberGenerator()
generator.seed(1)
world = egfrd.World(core.Real3(*[work["side"]] * 3), core.Integer3(cells, cells, cells), generator)
world.bind_to(model)
for name, count in work["counts"].items():
    world.add_molecules(core.Species(name), count)
simulator = egfrd.Simulator(world, model)
began = time.perf_counter()
simulator.run(work["time"])
seconds = time.perf_counter() - began
print("\n" + json.dumps({"seconds": seconds, "value": world.num_molecules(core.Species("A"))}))
