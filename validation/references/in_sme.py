"""Solves one of the examples of the Spatial Model Editor on its pixels. It is run by an interpreter that has `sme`.

    python in_sme.py REQUEST.json ANSWER.npz

The request names the example, the times, and for some species a diffusion coefficient and the span of columns in which
they start. The answer has each compartment's mask, and each species' concentration by time, z, y and x.
"""

import json
import sys
from pathlib import Path

import numpy as np


def main() -> None:
    import sme

    request = json.loads(Path(sys.argv[1]).read_text("utf-8"))
    model, found = sme.open_example_model(request["example"]), {}
    for compartment in model.compartments:
        mask = found[compartment.name] = np.array(compartment.geometry_mask)
        for species in (one for one in compartment.species if one.name in request["species"]):
            diffusion, level, first, last = request["species"][species.name]
            species.diffusion_constant, columns = diffusion, np.arange(mask.shape[2])
            species.concentration_image = level * mask * ((first <= columns) & (columns < last)) * 1.0
    settings = model.simulation_settings
    settings.options.pixel.max_err.rel = 1e-4
    results = model.simulate(*request["times"], simulator_type=sme.SimulatorType.Pixel, settings=settings)
    for name in results[0].species_concentration:
        found[f"species {name}"] = np.array([one.species_concentration[name] for one in results])
    np.savez(sys.argv[2], **found)


if __name__ == "__main__":
    main()
