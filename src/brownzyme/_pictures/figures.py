"""What every picture shares: its figure, its panels, its text and its file."""

import sys
import warnings
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from brownzyme._errors import ModelError, printable, quote
from brownzyme._results.files import PathLike, check_writable, replacing


class _Figure(Figure):
    def _repr_png_(self) -> bytes | None:
        """Return the figure as a PNG for a notebook, unless pyplot is in use and shows it itself."""
        if "matplotlib_inline.backend_inline" in sys.modules:
            return None
        self.savefig(buffer := BytesIO(), format="png")
        return buffer.getvalue()


def new_figure() -> Figure:
    """Return a figure. If the caller uses pyplot, it is one of pyplot's own, so that `pyplot.show()` shows it."""
    make = sys.modules["matplotlib.pyplot"].figure if "matplotlib.pyplot" in sys.modules else _Figure
    return make(figsize=(7, 4.2), dpi=110, layout="constrained")


def check_picture_path(path: PathLike) -> str:
    check_writable(path)
    kind = Path(path).suffix[1:].lower()
    if kind not in FigureCanvasBase.get_supported_filetypes() or kind == "pgf":
        raise ModelError(f"{quote(path)}: end the picture's name with .png, .svg or .pdf")
    return kind


def save_figure(figure: Figure, path: PathLike) -> None:
    with replacing(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(draft, format=check_picture_path(path))


def plain(text: object) -> str:
    """Return users' text, kept from Matplotlib's mathematics, and from its hiding of labels that start with "_"."""
    shown = printable(text, 70).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def panels(figure: Figure, count: int, columns: int = 3) -> list[Any]:
    columns = min(count, 2 if count == 4 else columns)
    rows = -(-count // columns)
    if count > 1:
        figure.set_size_inches(max(7, 3.4 * columns), 0.6 + 2.5 * rows)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return axes


def legend(axes: Any, title: str | None = None, **look: Any) -> None:
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", title=title, **look)


def of_replicates(count: int) -> str:
    """Return words for what a measure is the mean of. A solution of the equation counts as no replicate."""
    return f"mean of {count:,} replicates" if count > 1 else "one replicate" if count else "reaction-diffusion equation"
