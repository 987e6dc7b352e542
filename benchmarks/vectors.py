"""Compiles the parts with the hot loops afresh, and counts the packed instructions in each.

Set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES="" to see the code for a processor without AVX-512.
"""

import os
import re
import sys
import tempfile

from brownzyme._compiled import parts

HOT = (
    "motion.blocks",
    "geometry.box",
    "geometry.blocks",
    "geometry.among_shapes",
    "geometry.solids.surface_diffusion",
    "geometry.mesh.blocks",
    "neighbours.marks",
    "neighbours.cell_search",
    "neighbours.slab_search",
    "neighbours.nearest",
)
PACKED = re.compile(
    r"^\s+v\w*(mul|add|sub|sqrt|round|rndscale)\w*p[sd]\s.*%[yz]mm|^\s+f\w+\s+v\d+\.[24][ds]", re.MULTILINE
)


def main() -> None:
    counts = {}
    with tempfile.TemporaryDirectory() as folder:
        os.environ["BROWNZYME_CACHE"] = folder
        for name in HOT:
            parts.load_parts([part := f"brownzyme._engines.particles.{name}"])
            counts[name] = len(PACKED.findall(parts._libraries[part].get_asm_str()))
            print(f"{name:34}{counts[name]:4} packed instructions")
    sys.exit(not all(counts.values()))


if __name__ == "__main__":
    main()
