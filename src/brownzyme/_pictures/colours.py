"""The colours of the species, made fit for a white page."""

from collections import Counter
from typing import Any

from brownzyme._model.system import System

_PALEST = 0.8  # of white's brightness
_BRIGHTNESS = 0.3, 0.59, 0.11  # of red, green and blue


def palette(order: int) -> str:
    """Return Matplotlib's ten colours, and then their lighter shades."""
    from matplotlib import colormaps, colors

    return colors.to_hex(colormaps["tab20"]((2 * order + order // 10) % 20))


def species_colours(system: System) -> list[str]:
    """Return as #rrggbb: the model's own, or else the palette's.

    Each further species of one colour gets another shade.
    """
    seen, found = Counter[str](), []
    for order, species in enumerate(system.species):
        found.append(_shade(species.colour, seen[species.colour]) if species.colour else palette(order))
        seen[species.colour] += 1
    return found


def _shade(colour: str, repeat: int) -> str:
    parts = [int(colour[at : at + 2], 16) / 255 for at in (1, 3, 5)]
    brightness = sum(weight * part for weight, part in zip(_BRIGHTNESS, parts, strict=True))
    kept = 0.6**repeat * min(_PALEST / (brightness or 1), 1)
    towards = 0.0 if brightness > 0.25 else _PALEST
    return "#" + "".join(f"{round(255 * (kept * part + (1 - kept) * towards)):02x}" for part in parts)


def darker(colour: Any) -> tuple[float, ...]:
    """Return the colour of an equation that is drawn over a curve."""
    from matplotlib.colors import to_rgb

    return tuple(0.55 * part for part in to_rgb(colour))
