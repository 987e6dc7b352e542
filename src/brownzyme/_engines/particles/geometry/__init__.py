"""The space in which molecules move. The rest of the engine uses only these modules of it.

- `places` tells in which compartment a point lies, and `regions` in which regions.
- `motion` tells where a diffusing molecule gets to.
- `view` tells what a molecule can see and meet.
- `surfaces` tells what lies on a surface and beside it.
- `walls` finds the reflecting walls beside a point.

`motion`, `view` and `surfaces` are interfaces. Each geometry implements them in a part of its own, so a model compiles
only the geometries that it has, and a new geometry changes nothing that reacts.
"""
