"""Gives an imported Scheme what its file lacks: a periodic cube, and diffusion."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, Problems, quote, suggest
from brownzyme._formats.options import REST, Options
from brownzyme._formats.sbml.scheme import Scheme, fresh, listing, short, starting_values
from brownzyme._formats.sbml.sections import kinetic_tables, quantity
from brownzyme._model.expressions.tree import Number
from brownzyme._model.model import Model
from brownzyme._model.sections.changes import Values, unknown

_DEFAULT_DIFFUSION = 5.0
_NOMINAL_VOLUME = 1e9
"""A microlitre, in cubic micrometres. No cell is this large, so such a size only stands for "per volume"."""
_COUNTING_VOLUME = 1.0
_DEFAULT_DURATION = 100
"""How long the peak is looked for without a time, in the file's unit of time."""
_CELL_WIDTHS = 0.1, 1e4  # um


@dataclass(frozen=True)
class Cube:
    """The cube that the option `molecules` chose."""

    side: float
    note: str


def place(scheme: Scheme, options: Options, values: Values, cube: Cube | None) -> tuple[Model, Cube | None]:
    """Return the scheme as a model in a space, and the cube if one was chosen. `values` are the user's, as written."""
    units, notes = scheme.units, list(scheme.notes)
    nominal = units.volume is None or units.volume >= _NOMINAL_VOLUME
    own_volume = None if nominal else units.volume
    concentration = units.molecules / units.volume_unit
    if nominal and units.counted:
        own_volume = options.volume or _COUNTING_VOLUME
        concentration = units.molecules * units.size / own_volume
        if options.molecules is None and scheme.starts:
            notes.append(f"The file counts molecules in no real volume; they are placed in {own_volume:g} um^3.")
    tables = kinetic_tables(scheme, concentration)
    tables["run"] = {"time": options.time} if options.time else None
    diffusion = _diffusion(scheme, options, tables["parameters"], notes)
    _write_values(scheme, values, tables["parameters"])
    starts = starting_values(scheme)
    densities = {name: starts[name] * concentration for name in scheme.starts}

    def model(side: float, counts: bool, more: list[str]) -> Model:
        species = {name: {"diffusion": diffusion[name]} | _start(scheme, name, counts) for name in scheme.starts}
        more = [*notes, *more, *_size_notes(scheme, options, side, densities)]
        return Model(**tables, space={"size": short(side), "walls": "periodic"}, species=species, notes=more or None)

    if not scheme.starts:
        return model(math.cbrt(options.volume or own_volume or _COUNTING_VOLUME), False, []), None
    if options.molecules is not None:
        trial = math.cbrt(options.molecules / (max(densities.values()) or concentration))
        cube = cube or _cube_for(options.molecules, model(trial, False, []))
        return model(cube.side, False, [cube.note]), cube
    volume = options.volume or own_volume
    if volume is None:
        found = "no volume" if units.volume is None else f"a nominal volume of {units.volume / 1e15:g} L"
        raise ModelError(
            f"the file gives {found}; pass --molecules (such as --molecules 2000) to set the peak count of the "
            'most abundant species, or --volume (such as --volume "1 fL")'
            + ("" if units.stated else ", or --counts if its numbers are molecules")
        )
    side = math.cbrt(volume)
    neat = float(f"{side:.6g}")
    return model(
        neat if math.isclose(neat, side, rel_tol=1e-14) else side, units.counted and volume == own_volume, []
    ), None


def _write_values(scheme: Scheme, values: Values, parameters: dict[str, Any]) -> None:
    for name, value in values.items():
        if name in parameters:
            parameters[name] = value
        elif name in scheme.pools and name not in scheme.changed:
            raise ModelError(f"{quote(name)} is the rest of a total; change that, or {listing(scheme.pools[name])}")
        elif name not in scheme.changed:
            raise unknown(name, [*parameters, *scheme.starts, *scheme.outputs, *scheme.variables])


def _size_notes(scheme: Scheme, options: Options, side: float, densities: Mapping[str, float]) -> list[str]:
    notes = []
    rare = {name: density * side**3 for name, density in densities.items() if 0 < density * side**3 < 0.5}
    if options.volume is None and scheme.starts and not _CELL_WIDTHS[0] <= side <= _CELL_WIDTHS[1]:
        width = f"only {1e3 * side:.2g} nm" if side < 1 else f"{side / 1e3:,.0f} mm"
        counts = " If its numbers are molecules, pass --counts." * (not scheme.units.counted and side < 1)
        notes.append(f"The file's units make the cell {width} wide, so they may not be the ones that it means.{counts}")
    if rare:
        flag, given = ("--molecules", options.molecules) if options.molecules else ("--volume", side**3)
        needed = given / min(rare.values())
        unit = 10 ** math.floor(math.log10(needed) - 1) if needed < 1e300 else 1.0
        remedy = f" {flag} {math.ceil(min(needed, 1e300) / unit * 0.99) * unit:.12g} keeps one of each."
        kept = scheme.units.counted and not options.molecules  # such counts do not grow with the volume
        notes.append(
            f"In this volume there is under half a molecule of {listing(rare)} at the start; "
            f"a stochastic run starts with none.{'' if kept else remedy}"
        )
    return notes


def _start(scheme: Scheme, name: str, counts: bool) -> dict[str, Any]:
    start = scheme.starts[name]
    if isinstance(start, Number):
        count = start.value * scheme.units.size * scheme.units.molecules
        if count == 0:
            return {}
        if counts and math.isclose(count, round(count), rel_tol=1e-12):
            return {"count": round(count)}
    return {"concentration": quantity(start, scheme.parameters)}


def _diffusion(scheme: Scheme, options: Options, parameters: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Return each species' coefficient. The one that they share is added to `parameters`."""
    problems, given = Problems(), options.diffusion
    for name in given:
        if name in scheme.outputs or name in scheme.variables:
            problems.add("--diffusion", f"{quote(name)} is fixed or set by a rule, so it has no molecules to move")
        elif name != REST and name not in scheme.starts:
            hint = suggest(name, scheme.starts, f"the species are {listing(scheme.starts)}")
            problems.add("--diffusion", f"unknown species {quote(name)}{hint}")
    problems.check()
    taken = scheme.declared()
    shared = fresh("D_shared" if "D" in taken else "D", taken)
    if rest := [name for name in scheme.starts if name not in given]:
        parameters[shared] = f"{short(given.get(REST, _DEFAULT_DIFFUSION))} um^2/s"
        if REST not in given:
            whose = listing(rest) if given else "every species"
            notes.append(f"Diffusion is taken as {parameters[shared]} for {whose}; set it with --diffusion.")
    return {name: short(given[name]) if name in given else shared for name in scheme.starts}


def _cube_for(molecules: float, trial: Model) -> Cube:
    """Return the cube in which the ODE's highest peak is `molecules`."""
    from brownzyme._engines.well_mixed.ode import solve

    system = trial._system
    duration = system.settings.time or _DEFAULT_DURATION * system.units.scale.time
    solution = solve(system, np.array([0.0, duration]), tolerance=1e-7, most_evaluations=500_000)
    peak = float(solution.peaks.max())
    if solution.failure or not peak > 0:
        cause = solution.failure or "every species stays at zero"
        raise ModelError(f"--molecules: the ODE has no peak to go by, since {cause}; pass --volume or another --time")
    side = float(f"{math.cbrt(trial.volume * molecules / peak):.4g}")
    span = f"{duration:g} s" + ("" if system.settings.time else f" ({_DEFAULT_DURATION} of the file's time units)")
    name = trial.species[int(solution.peaks.argmax())]
    note = f"The volume is {side**3:.4g} um^3, in which {name} peaks near {molecules:g} molecules within {span}."
    return Cube(side, note)
