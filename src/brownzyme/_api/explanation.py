"""The public Explanation."""

from __future__ import annotations

import copy
import html
from typing import TYPE_CHECKING, Any

from brownzyme._diagnostics.report import report
from brownzyme._findings import Finding, labelled
from brownzyme._planning.mechanism import Mechanism

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMS = {"closed": "closed form", "fit": "fitted", "joint": "each species on its own"}


class Explanation:
    """What `explain` returns. Print it, or take its data with `to_dict`."""

    def __init__(self, mechanism: Mechanism, followed: Mechanism, findings: list[Finding], chosen: bool) -> None:
        """Describe a mechanism. `followed` is the same with no population well mixed, if the model can run so."""
        self._mechanism, self._followed, self._findings = mechanism, followed, findings
        self._data: dict[str, Any] = report(mechanism, followed) | {"warnings": list(self.warnings)}
        if not chosen:
            self._data["engine_reason"] = f"as given; {self._data['engine_reason']}"

    @property
    def findings(self) -> list[Finding]:
        """Return a record for each warning and note, with its reaction, cause, size and the species that it moves."""
        return list(self._findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return the messages of the findings."""
        return tuple(finding.message for finding in self._findings)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, in micrometres and seconds. Errors and corrections are shares of the rate."""
        return copy.deepcopy(self._data)

    def plot(self) -> Figure:
        """Draw each law that is read from neighbours: its boundary, and the achieved against the requested law."""
        from brownzyme._pictures.laws import draw_laws

        return draw_laws(self._followed)

    def __str__(self) -> str:
        data = self._data
        lines = [
            f"engine    {data['engine']} ({data['engine_reason']})",
            f"step      {data['step']:.4g} s ({data['step_reason']})",
            *[f"          it starts at {data['first_step']:.4g} s, and follows the error that the run measures"]
            * data["step_adapts"],
            f"boundary  {data['boundary']}",
            f"memory    {data['memory_bytes'] / 1e6:,.2f} MB for up to {data['molecules']:,} molecules",
        ]
        if stirred := data["stirred"]:
            lines += [
                f"stirred   {', '.join(stirred)}, which mix within {max(stirred.values()):.2g} s",
                "          reactions read their counts and take any one of them; --engine stepped follows them instead",
            ]
        if slow := [f"{name} every {steps} steps" for name, steps in data["moved_every"].items()]:
            lines.append(f"moved     {', '.join(slow)}, since all that they meet is much faster")
        for reaction in data["reactions"]:
            lines += ["", *_reaction_lines(reaction)]
        for action in data["actions"]:
            lines += ["", action["name"], f"  happens   {action['when']}", f"  and       {'; '.join(action['does'])}"]
        if moving := [variable["name"] for variable in data["variables"] if variable["continuous"]]:
            lines += ["", f"variables {', '.join(moving)}: solved between the events that change what they read"]
        told = [": ".join(labelled(finding)) for finding in self._findings]
        return "\n".join(lines + [""] * bool(self.warnings) + told)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(str(self))}</pre>'


def _ordinal(n: int) -> str:
    return "nearest" if n == 1 else f"{n}{'nd' if n % 10 == 2 and n != 12 else 'rd' if n == 3 else 'th'} nearest"


def _reaction_lines(reaction: dict[str, Any]) -> list[str]:
    title = reaction["name"] + (f": {reaction['equation']}" if reaction["name"] != reaction["equation"] else "")
    rows = [("happens", reaction["method"]), *[("in time", reaction["timing"])] * bool(reaction["timing"])]
    if stirred := reaction["stirred"]:
        reads = [f"the count of {' and '.join(stirred['counts'])}"] * bool(stirred["counts"])
        rows += [("reads", text) for text in reads]
    own = len(rows)
    if radii := reaction["radii"]:
        text = "Smoluchowski {smoluchowski:.3g} um, tested {tested:.3g} um, beside a step of {step_length:.3g} um"
        layer = "{tested:.3g} um deep, beside a step of {step_length:.3g} um"
        plain = "at most {tested:.3g} um, beside a step of {step_length:.3g} um"
        word, text = (
            ("layer", layer) if len(reaction["contacts"]) < 2 else ("radius", text if radii["smoluchowski"] else plain)
        )
        rows.append((word, text.format(**radii)))
    for read in reaction["neighbours"]:
        if read["form"] == "counts":
            names = " and ".join(read["species"])
            rows.append(
                ("reads", f"the count of {names} in the whole space, which is stirred; no neighbours fit this law")
            )
            continue
        species = (" and " if read["form"] == "joint" else " or ").join(read["species"])
        text = f"the {_ordinal(read['neighbour'])} {species} ({_FORMS[read['form']]})"
        rows.append(
            ("reads", f"{text}; resolution {read['resolution']:.3g} um, so they span {2 * read['resolution']:.3g} um")
        )
    others: list[tuple[str, str]] = []
    if stirred and stirred["otherwise"]:
        others = [("otherwise", f"with --engine stepped, it happens {stirred['otherwise']}"), *rows[own:]]
        rows = rows[:own]
    scale = f"; time scale {reaction['time_scale']:.3g} s" if reaction["time_scale"] else ""
    rows.append(("events", f"about {reaction['expected_events']:.3g} in the run{scale}"))
    for title_word, shares in (("corrected", not stirred and reaction["corrections"]), ("error", reaction["errors"])):
        shares = {"stirring": shares["stirring"]} if shares and stirred and not shares["step"] else shares
        if shares:
            rows.append((title_word, ", ".join(f"{cause.replace('_', ' ')} {x:.2%}" for cause, x in shares.items())))
    where = f" ({reaction['compartment']})" if reaction["compartment"] else ""
    return [title + where, *(f"  {word:<10}{text}" for word, text in rows + others)]
