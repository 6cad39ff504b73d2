"""Matplotlib set up for our plots: no window, no global state, and labels that stay text."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.errors import InputError
from pfsm_cli.files.paths import PathLike, atomic_write, check_output
from pfsm_cli.files.safe_text import printable

WIDTH = 10  # inches, of a report's figures
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.3,
    "lines.linewidth": 1.0,
    "font.size": 9,
    "savefig.dpi": 110,
}
_FORMATS = ("png", "svg", "pdf")
_ACROSS = 3  # plots side by side
_ROW_HEIGHT = 1.9  # inches
_TALLEST = 200  # inches; a PDF page can be no taller


class Panel(NamedTuple):
    """A strip across a figure."""

    height: float  # inches
    draw: Callable[[FigureBase], object]


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def heading(text: str) -> Panel:
    lines = 1 + text.count("\n")
    return Panel(0.2 + 0.2 * lines, lambda figure: figure.text(0.5, 0.4, text, size="large", ha="center", va="center"))


def stacked(panels: list[Panel]) -> Figure:
    heights = [panel.height for panel in panels]
    figure = new_figure(WIDTH, min(sum(heights), _TALLEST))
    strips = figure.subfigures(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for panel, strip in zip(panels, strips, strict=True):
        panel.draw(strip)
    return figure


def time_plots(figure: FigureBase, quantity: str, units: Sequence[str]) -> list[Axes]:
    """An empty plot against time for each axis, on one scale if they have one unit."""
    count = len(units)
    rows = math.ceil(count / _ACROSS)
    grid = figure.subplots(rows, math.ceil(count / rows), squeeze=False, sharey=len(set(units)) == 1)
    plots = list(grid.flat)
    for spare in plots[count:]:
        spare.remove()
    for axes, name, unit in zip(plots, axis_names(count), units, strict=False):
        axes.set(xlabel="time (s)", ylabel=f"{name} {quantity} ({label(unit)})")
        axes.margins(x=0)
    return plots[:count]


def time_plots_height(count: int) -> float:
    return _ROW_HEIGHT * math.ceil(count / _ACROSS)


def label(text: object, width: int = 90) -> str:
    """A leading underscore would hide a legend entry."""
    return textwrap.fill(printable(text), width, max_lines=3).replace("_", " _", str(text).startswith("_"))


def legend(axes: Axes, columns: int = 8) -> None:
    """Above the plot, where it hides nothing."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, borderaxespad=0)


def log_axis(axis: Any) -> None:
    """Plain numbers, since with `parse_math` off the usual powers of ten would show as source."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter("{x:g}")
    low, high = axis.get_view_interval()
    labelled = "25" if high < 30 * low else ""  # first digits; a short axis has too few powers of ten
    axis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in labelled else "")


def unwrapped_degrees(gains: Array) -> Array:
    """The phase along a fine grid of frequencies, without jumps of 360°."""
    return np.degrees(np.unwrap(np.angle(gains)))


def degrees_near(gains: Array, expected: Array) -> Array:
    """The phase of noisy gains, each within 180° of what is `expected`. Unwrapping would pile up their errors."""
    return expected + np.angle(gains * np.exp(-1j * np.radians(expected)), deg=True)


def check_plot_path(path: PathLike, force: bool) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf; rename it.")
    check_output(path, force)
    return suffix


def rendered(figure: Figure, kind: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=kind)
    return image.getvalue()


def save_plot(figure: Figure, path: PathLike, force: bool) -> None:
    image = rendered(figure, check_plot_path(path, force))
    with atomic_write(path, force) as draft:
        draft.write_bytes(image)
