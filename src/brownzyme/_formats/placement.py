"""Gives an imported Scheme what its file lacks: a periodic cube, and diffusion."""

import math
from typing import Any

import numpy as np

from brownzyme._errors import ModelError, Problems, quote, suggest
from brownzyme._formats.options import REST, Options
from brownzyme._formats.scheme import Scheme, fresh, listing, starting_values
from brownzyme._formats.tables import kinetic_tables, quantity, short
from brownzyme._model.expression import Number
from brownzyme._model.model import Model

_DEFAULT_DIFFUSION = 5.0
_NOMINAL_VOLUME = 1e9
"""A microlitre, in cubic micrometres. No cell is this large, so such a size only stands for "per volume"."""
_COUNTING_VOLUME = 1.0
_DEFAULT_DURATION = 100
"""How long the peak is looked for without a time, in the file's unit of time."""
_ROUNDED_AWAY = "In this volume there is under half a molecule of {} at the start; a stochastic run starts with none."


def build_model(scheme: Scheme, options: Options) -> Model:
    units, notes = scheme.units, list(scheme.notes)
    nominal = units.volume is None or units.volume >= _NOMINAL_VOLUME
    own_volume, concentration = None if nominal else units.volume, units.molecules / units.volume_unit
    if nominal and units.counted:
        own_volume = options.volume or _COUNTING_VOLUME
        concentration = units.molecules * units.size / own_volume
        if options.molecules is None:
            notes.append(f"The file counts molecules in no real volume; they are placed in {own_volume:g} um^3.")
    tables = kinetic_tables(scheme, concentration)
    tables["run"] = {"time": options.time} if options.time else None
    diffusion = _diffusion(scheme, options, tables["parameters"], notes)
    values = starting_values(scheme)

    def model(side: float, counts: bool) -> Model:
        species = {name: {"diffusion": diffusion[name]} | _start(scheme, name, counts) for name in scheme.starts}
        space = {"size": short(side), "walls": "periodic"}
        rare = [name for name in scheme.starts if 0 < values[name] * concentration * side**3 < 0.5]
        rounding = [_ROUNDED_AWAY.format(listing(rare))] if rare else []
        return Model(**tables, space=space, species=species, notes=notes + rounding or None)

    if options.molecules is not None:
        typical = (max(values[name] for name in scheme.starts) or 1.0) * concentration
        trial = model(math.cbrt(options.molecules / typical), counts=False)
        return model(_side_for(options.molecules, trial, notes), counts=False)
    volume = options.volume or own_volume
    if volume is None:
        found = "no volume" if units.volume is None else f"a nominal volume of {units.volume / 1e15:g} L"
        raise ModelError(
            f"the file gives {found}; pass --molecules (such as --molecules 2000) to set the peak count of the "
            'most abundant species, or --volume (such as --volume "1 fL")'
        )
    side = math.cbrt(volume)
    neat = float(f"{side:.6g}")
    return model(neat if math.isclose(neat, side, rel_tol=1e-14) else side, units.counted and volume == own_volume)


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
    """Each species' coefficient. The one that they share is added to `parameters`."""
    problems, given = Problems(), options.diffusion
    for name in given:
        if name in scheme.outputs:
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


def _side_for(molecules: float, trial: Model, notes: list[str]) -> float:
    """The side of the cube in which the ODE's highest peak is `molecules`."""
    from brownzyme._wellmixed.ode import solve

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
    notes.append(f"The volume is {side**3:.4g} um^3, in which {name} peaks near {molecules:g} molecules within {span}.")
    return side
