"""A snapshot of a running mirror as lines of text, for a terminal of 80 columns."""

import math

from pfsm_cli.report.figures import origin
from pfsm_cli.report.text_table import figure
from pfsm_cli.report.watch import AxisFigures, Snapshot
from pfsm_cli.runs.events import Event

_BARS = " ▁▂▃▄▅▆▇█"
_BAR_WIDTH = 2  # columns to a band
_BAR_ROWS = 3
_DECADES = 3  # that the bars span, below the power of ten above the tallest
_MARGIN = 14  # columns before a spectrum
_MOST_SPECTRA = 3


def _columns(name: str, *cells: str) -> str:
    return f"{name:<8}" + "".join(f"{cell:>14}" for cell in cells)


def _error(value: float | None, axis: AxisFigures) -> str:
    return "-" if value is None else f"{figure(value, 3)} {axis['error_unit']}"


def _fixed(value: float | None, digits: int, unit: str = "") -> str:
    return "-" if value is None else f"{value:z.{digits}f} {unit}".rstrip()


def _state(snapshot: Snapshot) -> str:
    missed = snapshot["missed"]
    share = 100 * missed / (missed + snapshot["samples"])
    parts = [snapshot["status"], f"{snapshot['time_s']:.1f} s", f"missed {missed} ({share:.2f} %)", snapshot["state"]]
    if snapshot["simulated"]:
        parts.append(origin([snapshot]))
    return "  ".join(filter(None, parts))


def _spectrum(axis: AxisFigures) -> list[str]:
    """Bars on a logarithmic scale, with its two ends beside them."""
    least_value = 1e-30
    top = math.ceil(math.log10(max(*axis["spectrum"], least_value)))
    steps = len(_BARS) - 1
    shares = [1 + (math.log10(max(value, least_value)) - top) / _DECADES for value in axis["spectrum"]]
    heights = [round(share * _BAR_ROWS * steps) for share in shares]
    labels = {_BAR_ROWS - 1: f"{10.0**top:g}", 0: f"{10.0 ** (top - _DECADES):g}"}
    lines = []
    for row in reversed(range(_BAR_ROWS)):
        bars = "".join(_BAR_WIDTH * _BARS[min(max(height - row * steps, 0), steps)] for height in heights)
        name = axis["axis"] if row == _BAR_ROWS - 1 else ""
        lines.append(f"{name:<6}{labels.get(row, ''):>{_MARGIN - 8}} │{bars}")
    return lines


def _frequency_scale(edges: list[float]) -> str:
    """Every fourth band's lower edge, under its bar."""
    every = 4
    marks = "".join(f"{figure(edge, 2):<{every * _BAR_WIDTH}}" for edge in edges[:-1:every])
    return f"{'':<{_MARGIN}}{marks}Hz"


def screen(snapshot: Snapshot) -> list[str]:
    axes = snapshot["axes"]
    what = "motion" if axes[0]["reference"] is None else "error"
    lines = [snapshot["name"], _state(snapshot), ""]
    lines.append(_columns("", "reference", "reading", f"rms {what}", f"peak {what}", "gain"))
    for axis in axes:
        angles = (_fixed(value, 4, axis["unit"]) for value in (axis["reference"], axis["angle"]))
        errors = (_error(value, axis) for value in (axis["rms_error"], axis["peak_error"]))
        lines.append(_columns(axis["axis"], *angles, *errors, _fixed(axis["gain_estimate"], 3)))
    lines.append(_columns("", "voltage", "headroom"))
    for number, actuator in enumerate(snapshot["actuators"], 1):
        volts = (_fixed(value, 1, "V") for value in (actuator["voltage"], actuator["headroom_v"]))
        lines.append(_columns(f"piezo {number}", *volts))
    blocked = f", no reading {100 * snapshot['share_blocked']:.0f} %" if snapshot["share_blocked"] else ""
    lines += ["", f"last {snapshot['window_s']:.1f} s: at a limit {100 * snapshot['share_at_limit']:.0f} %{blocked}"]
    if snapshot["events"]:
        lines.append(f"last event, {Event(**snapshot['events'][-1])}")
    if snapshot["band_edges_hz"]:
        shown = axes[:_MOST_SPECTRA]
        lines.append(f"{what} in each band, {', '.join(dict.fromkeys(axis['error_unit'] for axis in shown))} rms")
        lines += [line for axis in shown for line in _spectrum(axis)]
        lines.append(_frequency_scale(snapshot["band_edges_hz"]))
    return lines


def one_line(snapshot: Snapshot) -> str:
    """For a log."""
    errors = "  ".join(
        f"{axis['axis']} rms {_error(axis['rms_error'], axis)}, peak {_error(axis['peak_error'], axis)}"
        for axis in snapshot["axes"]
    )
    headroom = min(actuator["headroom_v"] for actuator in snapshot["actuators"])
    return f"{_state(snapshot)}  {errors}  headroom {headroom:.1f} V"
