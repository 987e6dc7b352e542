"""A small spatial model whose names are hostile to pages and plots."""

import brownzyme as bz

MARKUP = '</script><img src=x onerror="document.title=1">$\\frac{$ [bold]=1+1,"@@'
MODEL = bz.Model(
    title=MARKUP,
    space={"shape": "capsule", "radius": 1, "length": 4},
    regions={MARKUP: {"sphere": {"radius": 0.5}, "membrane": {"A": 1}}, "tip": {"box": [[1, -1, -1], [2, 1, 1]]}},
    parameters={"k": 1},
    species={"A": {"diffusion": 1, "count": 400}, "_B": {"diffusion": 0}},
    outputs={"total": "A + _B"},
    reactions=[{"name": MARKUP, "equation": "A -> _B", "rate": "k * A^2 / (9 + A)", "in": "tip"}],
    run={"time": 1, "samples": 5},
)
POINT = {"k": 2}
