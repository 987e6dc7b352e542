"""The colours that a model gives its species, made fit for a white page."""

from collections import Counter

from brownzyme._model.system import System

_PALEST = 0.8  # of white's brightness
_BRIGHTNESS = 0.3, 0.59, 0.11  # of red, green and blue


def own_colours(system: System) -> list[str]:
    """By species, as #rrggbb or empty. Each further species of one colour gets another shade of it."""
    seen, found = Counter[str](), []
    for species in system.species:
        found.append(species.colour and _shade(species.colour, seen[species.colour]))
        seen[species.colour] += 1
    return found


def _shade(colour: str, repeat: int) -> str:
    parts = [int(colour[at : at + 2], 16) / 255 for at in (1, 3, 5)]
    brightness = sum(weight * part for weight, part in zip(_BRIGHTNESS, parts, strict=True))
    kept, towards = 0.6**repeat * min(_PALEST / (brightness or 1), 1), 0.0 if brightness > 0.25 else _PALEST
    return "#" + "".join(f"{round(255 * (kept * part + (1 - kept) * towards)):02x}" for part in parts)
