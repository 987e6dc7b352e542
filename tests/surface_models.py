"""A model with every way of meeting at a surface."""

import brownzyme as bz

SECTIONS = {
    "space": {"shape": "sphere", "radius": 1},
    "regions": {"cap": {"box": [[0.5, -1, -1], [1, 1, 1]]}, "core": {"sphere": {"radius": 0.4}, "membrane": {}}},
    "parameters": {"k": 0.01},
    "species": {
        "L": {"diffusion": 5, "count": 400, "outside": "core"},
        "R": {"diffusion": 0.1, "count": 300, "on": "wall"},
        "C": {"diffusion": 0.1, "on": "wall"},
        "D": {"diffusion": 0.05, "on": "wall"},
        "M": {"diffusion": 0.1, "on": "core"},
    },
    "outputs": {"Receptors": "R + C + 2 * D"},
    "reactions": [
        {"equation": "L + R <-> C", "k": ["k", 1]},
        {"equation": "2 C -> D", "k": 0.02},
        {"equation": "D -> 2 R + 2 L", "rate": "30 * D / (10 + D)"},
        {"equation": "L -> M", "k": 1, "from": "outside"},
        {"equation": "M -> L", "k": 2, "to": "inside"},
    ],
    "run": {"time": 1, "samples": 5},
}
MODEL = bz.Model(**SECTIONS)
