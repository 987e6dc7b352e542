"""The probability density that two molecules which start together are together again, in the place where they live."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.lengths import area_around
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.meshes.surface import MeshSurface
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.system import System

_SUMMED, _BIN, _TAIL = 16, 1.25, 1e7
"""A sum over steps takes so many one by one, then bins that grow by this ratio, up to so many times the longest time.
The rest of a sum of t^(-3/2) is then 3e-4 of it."""
_IMAGES_UNTIL = 0.08  # D t / L². About here, five images and five Fourier terms are equally exact
_MIXED = 5  # D t / L², from which the excess over an even density is under exp(-5 pi²), and only rounding
_EXCLUSION_BINS = 200  # over about twenty e-foldings of the time
_HARMONICS, _SERIES_UNTIL = 30, 0.02  # of a sphere, and the D t / R² below which its expansion is used instead


def sum_over_steps(step: float, longest: float) -> tuple[NDArray, NDArray]:
    """Return times and weights with which dt x (the sum of a smooth function over all later steps) is a short sum."""
    edges = (_SUMMED + 0.5) * step * _BIN ** np.arange(math.log(_TAIL * max(longest / step, 1)) / math.log(_BIN))
    middles = np.sqrt(edges[1:] * edges[:-1])
    times = np.append(step * np.arange(1, _SUMMED + 1), middles)
    return times, np.append(np.full(_SUMMED, step), middles * math.log(_BIN))


def summed_until(times: NDArray, step: float) -> NDArray:
    """Return for each of those times the first step that the sum up to it does not include."""
    return np.where(np.arange(times.size) < _SUMMED, times / step + 1, times / step * math.sqrt(_BIN) + 0.5)


def _along_axis(spread: NDArray, side: float, bounded: bool) -> NDArray:
    """Return the density, in 1/µm, of being back at the start along one axis, averaged over starts. `spread` is D t.

    On a ring of length L it is the sum over n of exp(-(n L)² / 4 D t) / sqrt(4 π D t), or by Poisson's summation that
    of exp(-(2 π n / L)² D t) / L. Between walls it is that of a ring of 2 L, plus 1 / 2 L from the mirror images.
    """
    if bounded:
        return _along_axis(spread, 2 * side, False) + 0.5 / side
    n, scaled = np.arange(1, 6)[:, None], spread / side**2
    images = (1 + 2 * np.exp(-(n**2) / (4 * scaled)).sum(axis=0)) / np.sqrt(4 * math.pi * spread)
    return np.where(
        scaled < _IMAGES_UNTIL, images, (1 + 2 * np.exp(-((2 * math.pi * n) ** 2) * scaled).sum(axis=0)) / side
    )


def _from_images(spread: NDArray, side: float, sites: NDArray) -> NDArray:
    """Return by site and time what the mirror images in two walls add to the density of returning, in 1/µm."""
    n = np.arange(-3, 4)[:, None, None]
    scaled = spread / (2 * side) ** 2
    shares = sites[:, None] / side
    images = np.exp(-((n + shares) ** 2) / (4 * scaled)).sum(axis=0) / np.sqrt(4 * math.pi * spread)
    modes = (np.cos(2 * math.pi * n * shares) * np.exp(-((2 * math.pi * n) ** 2) * scaled)).sum(axis=0) / (2 * side)
    return np.where(scaled < _IMAGES_UNTIL, images, modes)


def _on_capsule(spread: NDArray, radius: float, tube: float) -> NDArray:
    """Return the sum of exp(-eigenvalue x D t) over a sphere's modes, and those that a tube between its halves adds."""
    scaled, degree = spread / radius**2, np.arange(_HARMONICS)[:, None]
    sphere = ((2 * degree + 1) * np.exp(-degree * (degree + 1) * scaled)).sum(axis=0)
    sphere = np.where(scaled < _SERIES_UNTIL, 1 / scaled + 1 / 3 + scaled / 15, sphere)
    ring, caps = 2 * math.pi * radius, math.pi * radius / math.sqrt(2)
    around = (ring * _along_axis(spread, ring, False) - 1) * tube / np.sqrt(4 * math.pi * spread)
    along = (caps + tube) * _along_axis(spread, caps + tube, True) - caps * _along_axis(spread, caps, True)
    return sphere + around + along


@dataclass(frozen=True)
class EquivalentBox:
    """A box or a rectangle with the size and the proportions of a place, or the surface of a capsule that has them."""

    sides: tuple[float, ...]
    walled: tuple[bool, ...]
    """Whether each axis ends in walls, or is periodic."""
    radius: float = 0.0
    """The radius of the capsule, or 0 for a box."""
    sites: tuple[tuple[float, ...], ...] = ()
    """The places where one of the two molecules is anchored, in µm from a corner. Without any, all count alike."""

    @property
    def measure(self) -> float:
        return math.prod(self.sides)

    def excess(self, spread: NDArray) -> NDArray:
        """Return p(t) - 1/V: the density of returning at `spread` = D t, less that of two independent molecules."""
        if self.radius:
            tube = self.measure / (2 * math.pi * self.radius) - 2 * self.radius
            density = _on_capsule(spread, self.radius, max(tube, 0.0)) / self.measure
        elif self.sites:
            along = [
                _along_axis(spread, side * (1 + walled), False) + walled * _from_images(spread, side, sites)
                for side, walled, sites in zip(self.sides, self.walled, np.transpose(self.sites), strict=True)
            ]
            density = np.prod(along, axis=0).mean(axis=0)
        else:
            density = np.prod(
                [_along_axis(spread, *axis) for axis in zip(self.sides, self.walled, strict=True)], axis=0
            )
        return np.where(spread > _MIXED * max(self.sides) ** 2, 0.0, density - 1 / self.measure)

    def wholes(self, radius: float) -> NDArray:
        """Return for each site how many times a whole sphere of that radius holds the part that the walls leave."""
        sites = np.array(self.sites)
        depths = np.where(self.walled, np.minimum(sites, self.sides - sites) / radius, 1.0).clip(0, 1)
        return np.asarray(1 / np.prod(1 - (1 - depths) ** 2 * (2 + depths) / 4, axis=1))


def as_box(system: System, index: int) -> EquivalentBox:
    """Return a box with a compartment's proportions and volume.

    A mesh gives it its length and its area, so a folded one becomes a slab. Two molecules never leave the
    separate part of a compartment that they meet in, so a typical part stands for all of them.
    """
    compartment = system.space.compartments[index]
    whole = compartment.shape
    shape = whole.typical_part if isinstance(whole, Mesh) else whole
    extent, volume = shape.high - shape.low, compartment.volume * (shape.volume / whole.volume)
    if isinstance(shape, Mesh) and system.space.dimension == 3:
        length = shape.length
        area = area_around(system.space, index) * (shape.area / whole.area)
        section = volume / length
        mean = max((area / 2 - section) / (2 * length), math.sqrt(section))
        wide = mean + math.sqrt(max(mean**2 - section, 0.0))
        extent = np.array([length, wide, section / wide])
    walled = (bool(compartment.parent >= 0 or "reflecting" in walls) for walls in system.space.walls)
    return EquivalentBox(tuple(extent * (volume / extent.prod()) ** (1 / extent.size)), tuple(walled))


def _as_sheet(surface: Surface) -> EquivalentBox:
    if isinstance(surface, MeshSurface) and surface.shape.typical_part != surface.shape:
        surface = replace(surface, shape=surface.shape.typical_part, absorbing=None)
    sides, walled = surface.unrolled
    # A closed box has the area and the slenderness of this capsule.
    radius = surface.shape.radius or min(sides[1] / math.pi / 2, math.sqrt(surface.area / math.pi) / 2) * surface.closed
    return EquivalentBox(tuple(sides), tuple(walled), float(radius))


def equivalent_box(system: System, population: int) -> EquivalentBox:
    surface = system.surface_of(population)
    return _as_sheet(surface) if surface else as_box(system, population // len(system.species))


def mirrored(system: System, population: int, surface: Surface) -> EquivalentBox:
    """Return a volume population's box together with its mirror image in a surface.

    A curved surface has no edges here, since its curvature is allowed for apart.
    """
    box = equivalent_box(system, population)
    axes = {face // 2 for face in surface.faces}
    across = axes.copy().pop() if len(axes) == 1 else int(np.argmin(box.sides))
    sides = tuple(side * (1 + (axis == across)) for axis, side in enumerate(box.sides))
    return EquivalentBox(
        sides, tuple(walled and len(axes) == 1 and axis != across for axis, walled in enumerate(box.walled))
    )


@lru_cache(maxsize=4096)
def exclusion_time(box: EquivalentBox, diffusion: float, turnover: float) -> float:
    """Return for how many seconds two molecules that start together must ignore each other, to meet as strangers do.

    With p(t) their density of returning and g their turnover in 1/s, that is the time tau at which the integral over
    t > tau of p(t) exp(-g t) equals that over all t of exp(-g t) / V. A birth falls at a random moment of its step, so
    the tests sample those integrals without bias, and tau does not depend on the step.
    """
    longest = max(box.sides) ** 2 / diffusion
    edges = np.geomspace(1e-6 * min(longest, 1 / turnover), 10 * longest, _EXCLUSION_BINS + 1)
    times = np.sqrt(edges[1:] * edges[:-1])
    excess = np.diff(edges) * np.exp(-turnover * times) * box.excess(diffusion * times) * box.measure
    balance = np.append(np.cumsum(excess[::-1])[::-1], 0.0) + np.expm1(-turnover * edges) / turnover
    return float(np.interp(0.0, -balance, edges))
