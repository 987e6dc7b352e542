"""Writes spine.obj beside this file: a mushroom spine on a short piece of dendrite, in micrometres."""

from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

AROUND, ALONG = 32, 48
# The outline as (radius, height), from the dendrite's underside to the top of the head.
OUTLINE = [(0, -0.6), (0.2, -0.52), (0.3, -0.3), (0.22, -0.09), (0.08, 0.02), (0.06, 0.15), (0.06, 0.4), (0.1, 0.52)]
OUTLINE += [(0.24, 0.62), (0.29, 0.76), (0.2, 0.89), (0, 0.92)]

way = np.append(0, np.cumsum(np.linalg.norm(np.diff(OUTLINE, axis=0), axis=1)))
radii, heights = PchipInterpolator(way, OUTLINE)(np.linspace(0, way[-1], ALONG + 1)).T
# The dendrite is drawn out along x, and the neck leans a little.
stretch, lean = np.interp(radii * (heights < 0.1), [0.07, 0.25], [1, 2.5]), 0.15 * heights.clip(0) ** 2
angles = 2 * np.pi * np.arange(AROUND) / AROUND
lines = [
    f"v {lean[ring] + stretch[ring] * radii[ring] * np.cos(angle):.4f} {radii[ring] * np.sin(angle):.4f} {height:.4f}"
    for ring, height in enumerate(heights)
    for angle in (angles if 0 < ring < ALONG else angles[:1])
]
for ring in range(ALONG):
    if ring == ALONG - 3:
        lines.append("g PSD")
    for here in range(AROUND):
        corners = [(ring, here), (ring, here + 1), (ring + 1, here + 1), (ring + 1, here)]
        numbers = [2 + (r - 1) * AROUND + a % AROUND * (r < ALONG) if r else 1 for r, a in corners]
        lines.append("f " + " ".join(map(str, dict.fromkeys(numbers))))
Path(__file__).with_suffix(".obj").write_text("\n".join(lines) + "\n", "ascii")
