"""Models whose reaction-diffusion equation has a closed form. Lengths are in µm, and D is 1 µm²/s."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import eval_legendre

import brownzyme as bz

_TERMS = np.arange(1, 60)


@dataclass(frozen=True)
class ClosedForm:
    model: bz.Model
    measure: Callable[[bz.Result], float]
    answer: float

    def error(self, **options) -> tuple[float, bz.Finding]:
        """Return the relative error of the engine pde, and what the run said of its grid."""
        result = bz.simulate(self.model, engine="pde", **options)
        return self.measure(result) / self.answer - 1, next(one for one in result.findings if one.cause == "grid")


def _last(region: str | None = None) -> Callable[[bz.Result], float]:
    return lambda result: float((result.region_counts.sel(region=region) if region else result.counts)[0, -1, 0])


def _start(**place) -> dict:
    return {"A": {"diffusion": 1, "count": 1000} | place}


def absorbing_sphere() -> ClosedForm:
    model = bz.Model(space={"shape": "sphere", "radius": 1, "walls": "absorbing"}, species=_start(), run={"time": 0.2})
    return ClosedForm(model, _last(), 6000 / math.pi**2 * np.sum(np.exp(-0.2 * (math.pi * _TERMS) ** 2) / _TERMS**2))


def robin_wall() -> ClosedForm:
    """A sphere whose wall takes up molecules at 3 µm/s (Crank, The Mathematics of Diffusion, equation 6.43)."""
    k, time = 3.0, 0.2
    ends = [((n - 1) * math.pi + 1e-9, n * math.pi - 1e-9) for n in _TERMS]
    roots = np.array([brentq(lambda b: b / math.tan(b) + k - 1, *both) for both in ends])
    model = bz.Model(
        space={"shape": "sphere", "radius": 1},
        species=_start(),
        reactions=[{"equation": "A ->", "on": "wall", "k": k}],
        run={"time": time},
    )
    return ClosedForm(
        model, _last(), 6000 * k**2 * np.sum(np.exp(-time * roots**2) / roots**2 / (roots**2 + k * (k - 1)))
    )


def permeable_shell() -> ClosedForm:
    """The steady count within a sphere of radius a that makes s molecules per volume, in an absorbing one of radius 1.

    The mean concentration there is s a² / 15 above that at its rim, which is s a / 3P above that outside.
    """
    a, permeability, source = 0.55, 4.0, 1000.0
    model = bz.Model(
        space={"shape": "sphere", "radius": 1, "walls": "absorbing"},
        regions={"core": {"sphere": {"centre": [0, 0, 0], "radius": a}, "membrane": {"A": permeability}}},
        species={"A": {"diffusion": 1}},
        reactions=[{"equation": "-> A", "rate": source, "in": "core"}],
        run={"time": 3},
    )
    mean = source * (a**2 / 15 + a / (3 * permeability) + a**3 / 3 * (1 / a - 1))
    return ClosedForm(model, _last("core"), mean * 4 / 3 * math.pi * a**3)


def on_a_sphere() -> ClosedForm:
    """The molecules that are still in the cap in which they started."""
    height, time = 0.3, 0.3
    model = bz.Model(
        space={"shape": "sphere", "radius": 1},
        regions={"cap": {"box": [[height, -2, -2], [2, 2, 2]]}},
        species=_start(on="wall", **{"in": "cap"}),
        run={"time": time},
    )
    modes = (eval_legendre(_TERMS - 1, height) - eval_legendre(_TERMS + 1, height)) ** 2 / (2 * _TERMS + 1)
    left = (1 - height) / 2 + modes @ np.exp(-_TERMS * (_TERMS + 1) * time) / (2 * (1 - height))
    return ClosedForm(model, _last("cap"), 1000 * left)


def _front(law: str, speed: float) -> ClosedForm:
    """The growth of the count over the last fifth of the run. The front is 1,000 molecules/µm³ high."""
    model = bz.Model(
        space={"size": [100, 1, 1], "walls": "reflecting"},
        regions={"seed": {"box": [[0, 0, 0], [5, 1, 1]]}},
        species={"A": {"diffusion": 1, "count": 5000, "in": "seed"}},
        reactions=[{"equation": "-> A", "rate": law}],
        run={"time": 80 / speed, "samples": 11},
    )
    return ClosedForm(
        model, lambda result: float(result.counts[0, -1, 0] - result.counts[0, -3, 0]) / (16 / speed), 1000 * speed
    )


def bistable_front() -> ClosedForm:
    """With the growth u (1 - u) (u - a), a front moves at (1 - 2 a) / sqrt(2)."""
    return _front("A * (1 - A / 1000) * (A / 1000 - 0.2)", 0.6 / math.sqrt(2))


def pulled_front() -> ClosedForm:
    """With the growth u (1 - u), the speed tends to 2 - 3 / 2t + 3 sqrt(π) / 2t^1.5 (Ebert and van Saarloos, 2000)."""
    found = _front("A * (1 - A / 1000)", 2.0)
    lag = 1.5 * math.log(40 / 32) + 3 * math.sqrt(math.pi) * (40**-0.5 - 32**-0.5)
    return ClosedForm(found.model, found.measure, 1000 * (2 - lag / 8))


CLOSED_FORMS: dict[str, Callable[[], ClosedForm]] = {
    "an absorbing sphere": absorbing_sphere,
    "a permeable shell": permeable_shell,
    "a Robin wall": robin_wall,
    "diffusion on a sphere": on_a_sphere,
    "a bistable front": bistable_front,
    "Fisher's front": pulled_front,
}
