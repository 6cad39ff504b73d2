"""Matplotlib set up for our plots: no window, no global state, and labels that stay text."""

import contextlib
import io
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from pfsm_cli.errors import InputError
from pfsm_cli.files.paths import PathLike, atomic_write, check_output
from pfsm_cli.files.safe_text import printable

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


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def label(text: object, width: int = 90) -> str:
    """A leading underscore would hide a legend entry."""
    return textwrap.fill(printable(text), width, max_lines=3).replace("_", " _", str(text).startswith("_"))


def legend(axes: Any) -> None:
    """Above the plot, where it hides nothing."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=8, frameon=False, borderaxespad=0)


def log_axis(axis: Any) -> None:
    """Plain numbers, since with `parse_math` off the usual powers of ten would show as source."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter("{x:g}")
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(lambda value, _: f"{value:g}" if high < 30 * low and f"{value:e}"[0] in "25" else "")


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
