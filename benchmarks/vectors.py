"""Compiles the kernels afresh, and counts the packed instructions in the hot ones.

Set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES="" to see the code for a processor without AVX-512.
"""

import os
import re
import sys
import tempfile

HOT = (
    "fill_normals",
    "move_block",
    "move_unflagged",
    "_reach_of_block",
    "probe_run",
    "_search_all",
    "_block_on_capsule",
    "glide_block",
)
PACKED = re.compile(
    r"^\s+v\w*(mul|add|sub|sqrt|round|rndscale)\w*p[sd]\s.*%[yz]mm|^\s+f\w+\s+v\d+\.[24][ds]", re.MULTILINE
)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["BROWNZYME_CACHE"] = folder
        import brownzyme as bz
        from brownzyme._engine.drive import DRIVERS

        for space in ({"size": 1}, {"shape": "sphere", "radius": 1}, {"size": [1, 1]}):
            model = bz.Model(
                space=space, species={"A": {"diffusion": 1}}, reactions=[{"equation": "2 A ->", "k": 1e-3}]
            )
            bz.simulate(model, engine="stepped", time=1)
    assembly = "\n".join(drive.inspect_asm(drive.signatures[0]) for drive in DRIVERS.values() if drive.signatures)
    parts = re.split(r"^_?(_ZN9brownzyme\w+):", assembly, flags=re.MULTILINE)
    counts = {
        name: sum(
            len(PACKED.findall(code))
            for label, code in zip(parts[1::2], parts[2::2], strict=True)
            if f"{len(name)}{name}B" in label
        )
        for name in HOT
    }
    for name, count in counts.items():
        print(f"{name:18}{count:4} packed instructions")
    sys.exit(not all(counts.values()))


if __name__ == "__main__":
    main()
