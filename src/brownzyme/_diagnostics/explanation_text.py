"""The text that `explain` prints: a verdict, the warnings, and then how the run and each reaction are simulated."""

from collections.abc import Iterator, Mapping
from typing import Any

from brownzyme._diagnostics.causes import CAUSES, CORRECTIONS
from brownzyme._findings import Finding, labelled

Data = Mapping[str, Any]
Rows = Iterator[tuple[str, str]]
_SMALLEST = 0.00005  # A smaller share would be printed as 0.00%.
_ENGINES = {
    "stepped": "which moves all molecules in common time steps",
    "hybrid": "which lets molecules that are far from any partner skip time steps",
}


def explanation_text(data: Data, findings: list[Finding]) -> str:
    """Return the text for the data of `report`."""
    blocks = [list(_verdict(data, findings)), [": ".join(labelled(finding)) for finding in findings]]
    blocks.append(_block("The run", _run_rows(data)))
    blocks += [_block(f"Reaction {_title(one)}", _reaction_rows(one)) for one in data["reactions"]]
    for action in data["actions"]:
        rows = iter([("happens", action["when"]), ("effect", "; ".join(action["does"]))])
        blocks.append(_block(f"Action {action['name']}", rows))
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _block(title: str, rows: Rows) -> list[str]:
    return [title, *(f"  {label:<19}{text}" for label, text in rows)]


def _verdict(data: Data, findings: list[Finding]) -> Iterator[str]:
    warnings = sum(not finding.is_note for finding in findings)
    if warnings:
        which = "the warning" if warnings == 1 else f"the {warnings} warnings"
        yield f"Verdict: read {which} below before you rely on a run."
    else:
        yield "Verdict: no warning is raised before the run."
    worst = max(data["reactions"], key=_total_error, default=None)
    if worst is not None and _total_error(worst) >= _SMALLEST:
        yield f"  The largest predicted error of a rate is {_total_error(worst):.2%}, in reaction {_title(worst)}."
    yield "  The run also measures its own errors, and may warn of some that cannot be predicted."
    if data["molecules"]:
        yield (
            f"  One replicate holds up to {data['molecules']:,} molecules in {_number(data['memory_bytes'] / 1e6)} MB, "
            f"and takes roughly {_number(data['seconds'])} s to compute."
            + " With gradients, it can take far longer."
            * data["has_gradients"]
        )


def _total_error(reaction: Data) -> float:
    return float(sum(reaction["errors"].values()))


def _number(value: float, digits: int = 2) -> str:
    """Return a number with so many significant digits, and with an exponent only if it is very large or small."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= rounded < 1e9 else f"{rounded:g}"


def _length(micrometres: float) -> str:
    return f"{_number(1000 * micrometres, 3)} nm" if micrometres < 1 else f"{_number(micrometres, 3)} um"


def _run_rows(data: Data) -> Rows:
    areas = (f"; surface {name} {_number(area, 3)} um^2" for name, area in data["surface_areas"].items())
    yield "space", f"{_number(data['volume'], 3)} um^{data['dimension']}{''.join(areas)}"
    yield "", data["extent"]
    if data["compartments"][1:] or data["compartments"][0]["parts"] > 1:
        for row, one in enumerate(data["compartments"]):
            parts = f" in {one['parts']:,} separate parts" * (one["parts"] > 1)
            size = f"{_number(one['volume'], 3)} um^{data['dimension']}{parts}"
            yield "compartments" * (not row), f"{one['name'] or 'outside the membranes'}: {size}"
    yield "engine", f"{data['engine']}, {_ENGINES[data['engine']]}"
    if data["molecules"]:
        yield "", f"({data['engine_reason']})"
    yield "time step", f"{data['step']:.4g} s ({data['step_reason']})"
    if data["step_adapts"]:
        start = f"it starts at {data['first_step']:.4g} s, and " if data["first_step"] < data["step"] else "it "
        yield "", f"{start}is adjusted to the errors that the run measures"
    if data["boundary"] == "published":
        yield "reaction radii", "as Kearney and Flegg published them, without corrections for walls or few molecules"
    if mixing := data["well_mixed"]:
        yield "well mixed", f"{', '.join(mixing)}, which cross the space within {max(mixing.values()):.2g} s"
        yield "", "reactions use their mean concentrations; to use their positions, name --engine stepped yourself"
    if long := data["long_step"]:
        yield (
            "longer time step",
            f"{long['seconds']:.4g} s for {', '.join(long['species'])}, whose reactions are slower",
        )
    if slow := [f"{name} every {steps} steps" for name, steps in data["moved_every"].items()]:
        yield "moved less often", f"{', '.join(slow)}, since all of their partners diffuse much faster"
    if integrated := [variable["name"] for variable in data["variables"] if variable["continuous"]]:
        yield "variables", f"{', '.join(integrated)}: integrated between the reaction events"


def _title(reaction: Data) -> str:
    name, equation, where = reaction["name"], reaction["equation"], reaction["compartment"]
    return str(name if name == equation else f"{name}: {equation}") + (f" ({where})" if where else "")


def _reaction_rows(reaction: Data) -> Rows:
    yield "happens", reaction["method"]
    if reaction["timing"]:
        yield "in time", reaction["timing"]
    well_mixed = reaction["well_mixed"]
    if not well_mixed:
        yield from _method_rows(reaction)
    elif well_mixed["counts"]:
        yield "rate law", f"uses the mean concentration of {' and '.join(well_mixed['counts'])}"
    events = reaction["expected_events"]
    yield "events", f"{f'about {_number(events)}' if events else 'none'} in the run, according to the well-mixed ODE"
    if not well_mixed and (corrections := _shares(reaction["corrections"] or {}, CORRECTIONS)):
        yield "corrected for", corrections
    if errors := _shares(reaction["errors"], {key: cause.term for key, cause in CAUSES.items()}):
        yield "predicted error", errors
    if well_mixed and well_mixed["otherwise"]:
        yield "with positions", f"under --engine stepped, it would happen {well_mixed['otherwise']}"
        yield from ((f"  {label}", text) for label, text in _method_rows(reaction))


def _shares(shares: Mapping[str, float], terms: Mapping[str, str]) -> str:
    return ", ".join(f"{terms[key]} {share:.2%}" for key, share in shares.items() if abs(share) >= _SMALLEST)


def _method_rows(reaction: Data) -> Rows:
    """Yield the rows for a reaction's radius or adsorption layer, and for the concentrations that it estimates."""
    if (radii := reaction["radii"]) and radii["tested"]:
        if len(reaction["partners"]) < 2:
            yield "adsorption layer", f"{_length(radii['tested'])} deep"
        else:
            smoluchowski = f"; its Smoluchowski radius is {_length(radii['smoluchowski'])}"
            yield "reaction radius", f"up to {_length(radii['tested'])}" + smoluchowski * bool(radii["smoluchowski"])
        yield "rms displacement", f"{_length(radii['step_length'])} in one time step, along each axis"
    for estimate in reaction["neighbours"]:
        names = (" or " if estimate["form"] in ("closed", "fit") else " and ").join(estimate["species"])
        if estimate["form"] == "counts":
            yield "rate law", f"uses the mean concentration of {names}, since it is too steep for a local estimate"
        else:
            nearest = "molecule" if estimate["neighbour"] == 1 else f"{estimate['neighbour']} molecules"
            yield "rate law", f"estimates the local concentration from the nearest {nearest} of {names}"
            yield "", f"it cannot resolve gradients within about {_length(estimate['resolution'])} of its site"
