"""The tables of the space: its shapes, its surfaces and its meshes."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.structs import ArrayOf, Floats, Int32, Int32s, Ints, IntTriple, Row, Struct, Table, Triple
from brownzyme._tables.populations import Population

PERIODIC, REFLECTING, ABSORBING = range(3)
"""The kinds of wall."""
IN_BOX, AMONG_SHAPES, ALONG_SOLID, ALONG_MESH = range(4)
"""How the molecules of a location diffuse. A solid is a box, a sphere or a capsule."""
AMONG_SOLIDS, IN_SHEET, AMONG_MESHES, ON_SOLID, ON_MESH = range(5)
"""What the molecules of a location see around them."""
SOLID, MESH = range(2)
"""What a surface belongs to."""
NEVER, ALWAYS, BY_SHAPE = range(-3, 0)
"""Whether a molecule of a location counts as being in a region. Any other value is one of the tests of its sides."""
MIXED = -2
"""This stands for the compartment on a side of a surface, or around an open mesh, if there are several."""
EIGHTHS = 8
"""A mesh's grid holds distances in eighths of a cell."""

TwoPoints = Annotated[Any, np.dtype(("f8", (2, 3)))]


class Frame(Row):
    """The box around the space, and what holds for the space as a whole."""

    dimension: int
    """A sheet has two dimensions, and lies at z = 0."""
    low: Triple
    sides: Triple
    period: Triple
    """The side along each periodic axis, and 0 along the others."""
    per_period: Triple
    """The reciprocal of the period, or 0."""
    view_period: Triple
    """The period along each axis on which neighbours are seen through the wall, or 0."""
    walls: Annotated[Any, np.dtype(("i8", (3, 2)))]
    absorbs: bool
    """Whether any part of a wall does."""
    has_absorbing_wall: bool
    """Whether a whole wall does, or a group of a mesh's faces."""
    has_sinks: bool
    """Whether the wall absorbs within some regions."""
    wall_varies: bool
    """Whether it has such regions, or lies in more than one compartment."""
    walled_axes: int
    """The number of axes across which the walls lie. The top and the bottom of a slice are no walls."""
    species: int
    compartments: int
    barriers: int
    """The number of shapes up to the last one that stops a ray, or shortens a substep."""
    has_meshes: bool
    nudge: float
    """A ray is put this far back from a surface or beyond it, which is far above any rounding error."""
    mesh_substep_factor: float
    """This multiplies the substeps that the meshes' grids hold."""


class Location(Row):
    """A compartment or a surface. The compartments come first."""

    motion: int
    surroundings: int
    """These two choose the kernels of its geometry."""
    surface: int
    """Its row among the surfaces, or -1 for a compartment."""
    clear_squared: float
    """In µm²: nothing is hidden up to this squared distance."""


class Shape(Row):
    """A solid, which is all the points within `radius` of a box, or a mesh. The compartments precede the regions."""

    centre: Triple
    half: Triple
    """The centre and the half sides of that box, or of the box around the mesh."""
    radius: float
    parent: int
    """The compartment in which it is an obstacle, or MIXED."""
    edges: TwoPoints
    """The corners of a box, at infinity where it lies against a wall."""
    sight: float
    """Up to this distance, nothing in a compartment is hidden by an obstacle."""
    mesh: int
    face_set: int
    """If it is only a set of faces of its mesh, this is its row of `Meshes.face_sets`."""
    roughness: float
    """In µm: how far its mesh may lie from the smooth shape that it stands for."""
    holds_its_surface: bool
    """Whether a point on its mesh counts as inside, as it must if molecules live there."""
    is_counted: bool
    """Whether it is a region whose molecules must be counted one by one."""
    is_sink: bool
    """Whether it is a region within which the wall absorbs."""
    reaches_wall: bool
    """Whether it is a compartment with faces in the wall, and the wall absorbs anywhere or is periodic."""


class Surface(Row):
    """A surface on which molecules live or react."""

    geometry: int
    owner: int
    """The shape that it belongs to."""
    inner: int
    outer: int
    """The compartments on its two sides, or MIXED."""
    faces: int
    """A bit for each of the faces x-, x+, y- and so on that it has of a box."""
    joined: IntTriple
    """For each axis, whether it joins itself through a periodic wall."""
    area: float


class ReactiveBox(Row):
    """A box around a part of the wall of a bare box, at which a population reacts."""

    centre: Triple
    half: Triple


class Substep(Row):
    """The longest rms displacement of one substep of a population, beside a shape and beside the edges of that."""

    face: float
    edge: float


class Crossing(Row):
    """How a population passes into another compartment."""

    kappa: float
    """In 1/µm. Times a substep's rms displacement, it is P sqrt(π dt / D), with P summed over both directions."""
    forward: float
    """The share of that P which leads into the other compartment."""


class Mesh(Row):
    """Where one mesh lies in the tables of `Meshes`."""

    centre: Triple
    half: Triple
    """The centre and the half sides of the box around it. The boxes of its tree are measured from that centre."""
    absorbing_box: TwoPoints
    """The centre and the half sides of the box around its absorbing faces."""
    tolerance: float
    """A point that is this near lies on it."""
    plane_margin: float
    """A ray that stays this far from a face's entry in `Meshes.planes` does not meet that face."""
    is_outline: bool
    """Whether it is the low wall that stands for an outline in a sheet."""
    boxes: int
    """The row of the top of its tree. Node n has the row n + 1 from there."""
    roots: int
    """The number of nodes under the top. Node n has the children 8 n + `roots` and so on."""
    inner: int
    """The number of nodes that have nodes under them. The others have faces."""
    first_faces: int
    faces: int
    faces_end: int
    grid: int
    """The first cell of its grid."""
    low: Triple
    cells: IntTriple
    cell: float
    per_cell: float
    """The grid's lowest corner, its cells along each axis, their width, and the reciprocal of that."""


class Face(Row):
    corners: Annotated[Any, np.dtype(("i4", 3))]
    across: Annotated[Any, np.dtype(("i4", 3))]
    """The face beyond the edge that lies opposite each corner, or the face itself at a rim."""
    branches: bool
    """Whether more than two faces share one of its edges. Each of them then has the next as the one `across`."""
    label: Int32
    absorbs: bool
    is_bare: bool
    """Whether it holds no molecules, since it absorbs or the wall has cut the mesh there."""


class MeshCell(Row):
    distance: Annotated[int, np.dtype("u1")]
    """A lower bound on the distance from its middle to the mesh, in EIGHTHS."""
    side: Annotated[int, np.dtype("i1")]
    """Its middle lies inside (1) or outside (-1) the mesh, or that is not known (0)."""


class Meshes(Struct):
    """All the meshes of a space, one after another. `_model/geometry/meshes` builds their trees and grids."""

    rows: Table[Mesh]
    boxes: Annotated[NDArray, ArrayOf("f4", 2)]
    first_faces: Int32s
    """The first face of each node that has faces under it."""
    faces: Table[Face]
    planes: Annotated[NDArray, ArrayOf("f4", 2)]
    """The unit normal of each face, and the distance along it from the centre of its mesh. A sliver has zeros."""
    vertices: Annotated[NDArray, ArrayOf("f8", 2)]
    areas: Floats
    """The summed area of the faces before each."""
    face_sets: Annotated[NDArray, ArrayOf("?", 2)]
    """For each set of faces and each label, whether the faces with that label are in the set."""
    cells: Table[MeshCell]
    normals: Annotated[NDArray, ArrayOf("i1", 2)]
    """For each cell, a way out of the mesh, in EIGHTHS. The empty sphere that far away almost reaches the surface."""
    substeps: Annotated[NDArray, ArrayOf("f4", 2)]
    """For each cell, the longest rms displacement of a substep, inside the mesh and outside it."""


class SurveyState(Row):
    centre: Triple
    mesh: int
    """The point from which a mesh was last flooded, and the first face of that mesh."""
    waiting: int
    reached: int
    rays: int
    """The entries in use of those three lists."""


class WaitingFace(Row):
    level: float
    face: int


class ReachedFace(Row):
    level: float
    """The radius of the smallest sphere within which the surface leads to the face."""
    farthest: float
    """The distance to its farthest corner."""
    area: float
    hidden: float
    """The part of its area that is nearer than the level."""
    face: int


class Surveys(Struct):
    """What has last been seen from a point among meshes. This is working space, so each engine allocates its own."""

    state: SurveyState
    rays: Floats
    waiting: Table[WaitingFace]
    reached: Table[ReachedFace]
    ranks: Int32s
    """For each face, its row among those that have been reached."""


class Geometry(Struct):
    frame: Frame
    locations: Table[Location]
    shapes: Table[Shape]
    surfaces: Table[Surface]
    populations: Table[Population]
    reactive_boxes: Table[ReactiveBox]
    substeps: Annotated[Table[Substep], ArrayOf(Substep.dtype, 2)]
    """By population and shape."""
    crossings: Annotated[Table[Crossing], ArrayOf(Crossing.dtype, 2)]
    """By population, and by the compartment that it enters or the open mesh that it passes."""
    membrane: Floats
    """1 / (the probability of passing at a hit) - 1 / kappa, against kappa / (1 + kappa) from 0 to 1."""
    side_tests: Ints
    """The surface of each test of which compartments lie beside a point."""
    allowed_sides: Annotated[NDArray, ArrayOf("?", 3)]
    """By test, inner compartment and outer one. Those are counted from -1, which is outside the space."""
    region_tests: Annotated[NDArray, ArrayOf("i8", 2)]
    """By region and location."""
    meshes: Meshes
    surveys: Surveys
