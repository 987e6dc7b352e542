"""The shape within which a condition on x, y and z holds.

Each comparison in the condition is traced on a grid of its own, and the results are joined as `and`, `or` and `not`
say. So a thin part is resolved as finely as a large one, and the edges between parts stay sharp.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.expressions.tree import COMPARISONS, ZERO, Call, Expression, evaluate
from brownzyme._model.geometry.meshes.booleans import combined, inflated, with_vertices
from brownzyme._model.geometry.meshes.contours import RESOLVED, Test, contour, narrowest, straddled, unresolved
from brownzyme._model.geometry.meshes.mesh import Mesh, Triangles
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.meshes.tessellation import as_mesh
from brownzyme._model.geometry.meshes.topology import separated
from brownzyme._model.geometry.shapes import Floats, Shape, in_space, spot

_SCOUTS, _ZOOMS = 2**20, 6  # evenly spread points that look for a shape, and the most times that they close in on it
_CELLS = {2: (2**16, 2**19, 2**22), 3: (2**17, 2**20, 2**23)}  # of the grids that are tried in turn
_HALVINGS = 30  # of a cell, so that a flat boundary is exact
_GOOD, _WORST = 0.003, 0.02  # the relative errors of the volume that need no finer grid, and that are refused
_OVERLAP = 1e-7  # of their size, by which the parts of a union are grown, so that those which only touch are joined
_FOLLOWED = 0.99  # of the faces, which lie within a mesh's roughness of the true boundary


@lru_cache(maxsize=32)
def shape_where(name: str, condition: Expression, bounds: Shape) -> Mesh:
    """Return the part of a box in which a condition holds. Notes give its errors."""
    tracer = _Tracer(name)
    box, volume = _scouted(_test(condition), bounds)
    mesh = combined("intersection", [tracer.solid(condition, box), as_mesh(box, name)])
    if mesh is None or not abs(error := mesh.volume / volume - 1) <= _WORST:
        raise ModelError("it is too thin or too finely divided to be traced; give closer 'bounds', or use a mesh")
    size = "area" if bounds.dimension == 2 else "volume"
    notes = [f"{name} was traced from its formula, which changed its {size} by {error:+.2%}"] * tracer.has_traced
    mesh = type(mesh).of(name, replace(mesh.triangles, labels=0 * mesh.triangles.labels, cut=None))
    return replace(mesh, notes=(*notes, *tracer.notes))


def _test(condition: Expression) -> Test:
    def holds(points: Floats) -> NDArray[np.bool_]:
        return np.broadcast_to(evaluate(condition, dict(zip("xyz", points.T, strict=False))) > 0, len(points))

    return holds


def _is_condition(node: Expression) -> bool:
    """Return whether a node is 1 or 0. The parser writes `and` and `or` as the min and the max of such nodes."""
    if not isinstance(node, Call):
        return False
    return node.operator in COMPARISONS or (node.operator in ("min", "max") and all(map(_is_condition, node.operands)))


class _Tracer:
    def __init__(self, name: str) -> None:
        self.name, self.has_traced = name, False
        self.notes: list[str] = []

    def solid(self, node: Expression, box: Shape) -> Mesh:
        """Return a mesh that is right within a box. It may reach beyond that."""
        if not (isinstance(node, Call) and _is_condition(node)):
            return self._traced(_test(node), box)
        first, *others = node.operands
        if node.operator == "min":
            box = _scouted(_test(node), box)[0]
            return self._joined("intersection", [*(self.solid(one, box) for one in node.operands), self._box(box)])
        if node.operator == "max":
            parts = [self.solid(one, box) for one in node.operands]
            return self._joined("union", [inflated(one, _OVERLAP * box.width) for one in parts])
        if node.operator in ("!=", "==") and others == [ZERO] and _is_condition(first):
            return self.solid(first, box) if node.operator == "!=" else self._outside(self.solid(first, box), box)
        if plane := self._half_space(node, box):
            return plane
        holds = _test(node)
        share = holds(box.low + _shares(box.dimension)[: 2**16] * (box.high - box.low)).mean()
        if share == 1:
            return self._box(box)
        return self._traced(holds, box) if share < 0.5 else self._outside(self._traced(lambda at: ~holds(at), box), box)

    def _box(self, box: Shape) -> Mesh:
        return as_mesh(box, self.name)

    def _joined(self, operation: str, parts: list[Mesh]) -> Mesh:
        if mesh := combined(operation, parts):
            return mesh
        raise ModelError("a part of it holds nowhere, or is too thin to be traced; check each of its comparisons")

    def _outside(self, mesh: Mesh, box: Shape) -> Mesh:
        return self._joined("difference", [self._box(box), inflated(mesh, _OVERLAP * box.width)])

    def _half_space(self, node: Call, box: Shape) -> Mesh | None:
        """Return a block that ends in the plane of a comparison, if that is linear in the coordinates."""
        offsets = (2 * _shares(box.dimension)[:1024] - 1) * box.half
        left, right = (
            evaluate(side, dict(zip("xyz", (box.centre + offsets).T, strict=False))) for side in node.operands
        )
        excess = np.broadcast_to((left - right) * (-1 if ">" in node.operator else 1), len(offsets))
        if node.operator in ("==", "!=") or not (np.isfinite(excess).all() and np.ptp(excess)):
            return None
        terms = np.column_stack([offsets, np.ones(len(offsets))])
        fit = np.linalg.lstsq(terms, excess)[0]
        if np.abs(terms @ fit - excess).max() > 1e-10 * np.abs(excess).max():
            return None
        slope, reach = float(np.linalg.norm(fit[:-1])), 2 * math.hypot(*box.half)
        normal, level = (fit[:-1] / slope).round(12), float(np.clip(-fit[-1] / slope, -reach / 2, reach))
        block = self._box(Shape.box([-reach] * box.dimension, [level, *[reach] * (box.dimension - 1)]))
        turn = np.eye(3)
        turn[: box.dimension, : box.dimension] = np.vstack([normal, np.linalg.svd(normal[None])[2][1:]])
        turn[1] *= np.sign(np.linalg.det(turn))
        return with_vertices(block, block.triangles.vertices @ turn + in_space(box.centre))

    def _traced(self, holds: Test, bounds: Shape) -> Mesh:
        """Return the surface of all that passes a test, from the coarsest grid that resolves it."""
        (box, volume), self.has_traced = _scouted(holds, bounds), True
        mesh, across = None, math.inf
        for level, cells in enumerate(_CELLS[bounds.dimension]):
            if not (mesh := self._contour(holds, box, cells)):
                continue
            cell = (box.volume / cells) ** (1 / box.dimension)
            across = narrowest(holds, mesh, cell)
            if abs(mesh.volume / volume - 1) <= _GOOD and (across >= RESOLVED or level):
                break
        if mesh is None:
            raise ModelError("it is too thin to be traced; give closer 'bounds', or use a mesh")
        if across < RESOLVED:
            remedy = "To trace each part on its own, give it a comparison of its own, and join those with 'or'"
            self.notes.append(f"{unresolved(self.name, across, cell)}. {remedy}")
        roughness = _roughness(holds, mesh, cell)
        return type(mesh).of(self.name, replace(mesh.triangles, cut=None, roughness=roughness))

    def _contour(self, holds: Test, box: Shape, cells: int) -> Mesh | None:
        if not (net := contour(holds, box.low, box.high, cells, _HALVINGS)):
            return None
        is_cut = net.ahead < 0
        if box.dimension == 2:
            return Outline.along(
                self.name, net.points, net.faces, np.zeros(len(net.faces), np.int64), is_cut
            ).straightened()
        vertices, faces, sources = separated(net.points, net.triangles())
        labels = np.zeros(len(faces), np.int64)
        return Mesh.of(self.name, Triangles(vertices, faces, labels, {}, cut=np.repeat(is_cut, 2)[sources]))


def _roughness(holds: Test, mesh: Mesh, cell: float) -> float:
    """Return a distance within which the true boundary passes the middles of nearly all the faces."""
    gaps = cell * 0.5 ** np.arange(24.0)[::-1]
    return 1.5 * float(next((gap for gap in gaps if straddled(holds, mesh, gap).mean() >= _FOLLOWED), cell))


@lru_cache(maxsize=2)
def _shares(dimension: int) -> Floats:
    from scipy.stats.qmc import Sobol

    return np.asarray(Sobol(dimension, rng=0).random(_SCOUTS))


def _scouted(holds: Test, bounds: Shape) -> tuple[Shape, float]:
    """Return a close box around all the points that pass a test, and the volume of those."""
    low, high = bounds.low, bounds.high
    for _ in range(_ZOOMS):
        points, searched = low + _shares(bounds.dimension) * (high - low), math.prod(high - low)
        if not len(points := points[holds(points)]):
            raise ModelError(
                f"it, or a part of it, holds nowhere from {spot(low)} to {spot(high)} um; check it, or give closer "
                "'bounds' if it is tiny"
            )
        margin = 4 * (high - low) * _SCOUTS ** (-1 / bounds.dimension)
        low = np.maximum(points.min(axis=0) - margin, bounds.low)
        high = np.minimum(points.max(axis=0) + margin, bounds.high)
        if math.prod(high - low) > searched / 2:
            break
    return Shape.box(low, high), searched * len(points) / _SCOUTS
