"""Pictures of how the molecules move: their tracks, and their mean squared displacement."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from brownzyme._measures.motion import directions_of
from brownzyme._pictures.figures import legend, panels, plain
from brownzyme._pictures.look import Look
from brownzyme._pictures.solids import draw_outlines

_MOST_TRACKS = 24
_CONFINED = 0.02  # of a fitted coefficient, from which the picture says what the walls take


def tracks(table: xr.Dataset, figure: Figure, look: Look) -> None:
    """Draw the tracks as seen along an axis. Of each species, those that last longest are drawn."""
    space, axes = look.choice.system.space, panels(figure, 1)[0]
    across = look.choice.across if space.dimension == 3 else 2
    x, y = (table[name].values for name in "xyz" if name != "xyz"[across])
    draw_outlines(axes, space, across, (*space.shape.centre, 0.0)[across])
    ids, firsts, lengths = np.unique(table.id.values, return_index=True, return_counts=True)
    kinds = table.species.values[firsts]
    names = [name for name in look.choice.molecule_names if np.any(lengths[kinds == name] > 1)]
    for name in names:
        own = np.flatnonzero((kinds == name) & (lengths > 1))
        # By a hash of the identity, since neighbouring identities may have started side by side.
        shown = own[np.lexsort((ids[own] * 2654435761 % 2**32, -lengths[own]))][: max(_MOST_TRACKS // len(names), 2)]
        for track in shown:
            rows = slice(firsts[track], firsts[track] + lengths[track])
            label = f"{plain(name)}: {shown.size} of {own.size:,}"
            line = {"color": look.colour(name), "linewidth": 0.8, "markevery": [-1], "ms": 4, "alpha": 0.8}
            axes.plot(x[rows], y[rows], "o-", label=label if track == shown[0] else None, **line)
    if any(space.periodic):
        axes.autoscale()
    legend(axes, look.choice.label(look.choice.span(whole=True)), title_fontsize="small")


def msd(table: xr.Dataset, figure: Figure, look: Look) -> None:
    names = [name for name in table.species.values if np.isfinite(table.diffusion.sel(species=name))]
    system, lags = look.choice.system, np.append(0, table.lag.values)
    for name, axes in zip(names, panels(figure, len(names)), strict=True):
        own = table.sel(species=name)
        colour = look.colour(name)
        dimension = directions_of(system, system.index[name])
        mean, error = (np.append(0, own[key].values) for key in ("mean", "error"))
        axes.plot(lags, mean, "o", color=colour, ms=3)
        axes.fill_between(lags, mean - error, mean + error, color=colour, alpha=0.25, linewidth=0)
        label = f"D = {own.diffusion.item():#.3g} ± {own.diffusion_error.item():.1g} µm²/s"
        label += f"\nconfined: about {own.confinement.item():.0%} too low" * (own.confinement.item() > _CONFINED)
        axes.plot(lags, 2 * dimension * own.diffusion.item() * lags, "k--", linewidth=0.9, label=label)
        axes.set(xlabel="lag (s)", ylabel="mean squared displacement (µm²)", title=plain(name), xlim=0)
        axes.set_ylim(0, 1.1 * np.nanmax(mean) or 1)
        axes.legend(frameon=False, loc="lower right", fontsize="small", handlelength=1.2)
