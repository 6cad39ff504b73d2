"""A recorded run, whether in memory or in an open file."""

import contextlib
import functools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import Node, read_artifact
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.store import get_model
from pfsm_cli.rig import Rig
from pfsm_cli.rig_file import stored_rig
from pfsm_cli.runs.blocks import Spans, block_rows, ordered_spans
from pfsm_cli.runs.events import FIELDS, Event, name_events
from pfsm_cli.runs.history import History, history_widths, start_columns, start_width
from pfsm_cli.runs.live import Growing, copy_blocks, look
from pfsm_cli.runs.signals import SIDE_INPUTS, dataset_names, row_shape

_BLOCK = 1 << 16  # rows
_LIVE_TRIES, _LIVE_PAUSE = 8, 0.03  # s; a look at a run that is recording can fall in the middle of a write


@dataclass(frozen=True, eq=False)
class Run:
    """`data` maps the dataset names of docs/formats.md to arrays with one row per tick."""

    name: str
    rig: Rig
    data: dict[str, Any]
    status: str = "complete"
    reason: str = ""
    period: float | None = None  # of the trajectory, in samples
    setup: dict[str, Any] = field(default_factory=dict)  # device, controller, trajectory, and their settings
    provenance: dict[str, Any] = field(default_factory=dict)
    mirror: Model | None = None  # the simulated one; on a device, the plan's model
    changes: Any = field(default_factory=lambda: np.zeros((0, len(FIELDS))))  # the rows of `/events`
    keep: float | None = None  # s; with it, `data` may have only some of the rows,
    history: History | None = None  # and this sums up all of them
    start: Any = None  # the rows of `/start`

    @property
    def samples(self) -> int:
        """A killed recorder may have extended some datasets and not yet the others."""
        return min(len(values) for values in self.data.values())

    @functools.cached_property
    def ticks_made(self) -> int:
        """As many as `samples`, unless some were not kept."""
        return max(int(self.history.outcomes.sum()), self.samples) if self.history else self.samples

    @property
    def ticks_missed(self) -> int:
        """Up to its last row."""
        return round(float(self.read("time", slice(-1, None))[0]) * self.rig.rate) + 1 - self.ticks_made

    @property
    def is_whole(self) -> bool:
        return self.ticks_made == self.samples

    def check_whole(self) -> None:
        if not self.is_whole:
            raise InputError(f"{self.name}: only some of its samples were kept; record it with a longer `run --keep`.")

    @property
    def events(self) -> list[Event]:
        """Each change of the loop's state."""
        return name_events(self.changes[:], self.rig)

    def latest_events(self, count: int) -> list[Event]:
        return name_events(self.changes[max(len(self.changes) - count, 0) :], self.rig)

    def latest_stretch(self) -> "Run":
        """Of a run that is not whole, the rows at the end, as a run of their own. Of any other, all."""
        if self.is_whole or not self.keep:
            return self
        times = self.read("time", slice(-math.ceil(self.keep * self.rig.rate), None))
        count = int(np.sum(times > times[-1] - self.keep)) if len(times) else 0
        span = np.array([[self.samples - count, count]])
        return replace(self, data={name: Spans(rows, span) for name, rows in self.data.items()}, history=None)

    def second_of_start(self, second: int) -> dict[str, Array] | None:
        """The rows of that second, by dataset name, if `/start` has them all."""
        if self.start is None or self.history is None:
            return None
        rows = self.start[:]
        rows = rows[rows[:, 0].astype(int) == second]
        if len(rows) != self.history.outcomes[second : second + 1].sum():
            return None
        return {name: rows[:, columns] for name, columns in start_columns(self.rig).items()}

    @property
    def simulated(self) -> bool:
        return "true_angle" in self.data

    @property
    def is_log(self) -> bool:
        """Another controller's, with nothing but its reference and readings."""
        return "log" in self.setup

    @property
    def origin(self) -> dict[str, Any]:
        """What was simulated, under the keys of every JSON object. Older runs do not say if it is the plan's model."""
        is_model = self.setup.get("plant_is_model")
        return {
            "simulated": self.simulated,
            "plant": str(self.setup.get("plant") or ""),
            "plant_is_model": None if is_model is None else bool(is_model),
        }

    def read(self, name: str, rows: slice = slice(None)) -> Array:
        values = np.asarray(self.data[name][slice(*rows.indices(self.samples))], dtype=float)
        if name not in SIDE_INPUTS and not np.all(np.abs(values) < 1e100):
            raise InputError(f"{self.name}: '/{name}' holds NaN or infinity; the file is damaged or was edited.")
        return values

    def blocks(self) -> Iterator[slice]:
        """All rows, in pieces that keep memory bounded."""
        return (slice(start, start + _BLOCK) for start in range(0, self.samples, _BLOCK))


def _stored_mirror(node: Node) -> Model | None:
    """Older runs lack it. The samples are of use without it, so one that is damaged is passed over too."""
    with contextlib.suppress(InputError):
        return get_model(node.node("plant") if node.has("true_angle") else node.node("plan").node("model"))
    return None


def _stored_history(node: Node, rig: Rig) -> History:
    """A killed recorder may have extended some of its datasets and not yet the others."""
    group = node.node("history")
    stored = {name: width for name, width in history_widths(rig).items() if name != "scored" or group.has(name)}
    columns = {name: group.read(name, (None, width)) for name, width in stored.items()}
    seconds = min(map(len, columns.values()))
    history = History(*(columns.get(name, np.zeros(0))[:seconds] for name in History._fields))
    return history if "scored" in stored else history._replace(scored=history.lit[:, None])


def _checked_index(node: Node, data: dict[str, Any], size: int) -> Array:
    index = node.read("blocks", (None, 2)).astype(int)
    spans = ordered_spans(index, size)
    if (spans < 0).any() or (spans.sum(axis=1) > min(map(len, data.values()))).any():
        node.damaged("blocks", "lists rows that are not there")
    return index


def _stored_run(path: PathLike, node: Node, live: BinaryIO | None = None, latest: int | None = None) -> Run:
    """`live` is the open file, if it may still be written to."""

    def dataset(name: str, *width: int) -> Any:
        found = node.dataset(name, (None, *width))
        return Growing(live, found) if live else found

    rig = stored_rig(node)
    names = dataset_names(rig, node.has("reference"), node.has("true_angle"))
    newer = ("gain", "state", "intensity")  # older formats lack them
    names = [name for name in names if name not in newer or node.has(name)]
    data = {name: dataset(name, *row_shape(name, rig)) for name in names}
    keep = node.number("keep_s", None, above=0, most=maxima.SAMPLES.most)
    history = _stored_history(node, rig) if keep else None
    if keep and node.has("blocks"):
        size = block_rows(keep, rig.rate)
        index = _checked_index(node, data, size)
        if live:
            data = copy_blocks(live, names, index, size, latest)
        else:
            data = {name: Spans(rows, ordered_spans(index, size)) for name, rows in data.items()}
    status = node.text("status")
    lengths = {len(values) for values in data.values()}
    maxima.RUN_SAMPLES.check(max(lengths), path)
    if status == "complete" and len(lengths) > 1:
        node.damaged("time", "and the other datasets differ in length")
    return Run(
        name=str(path),
        rig=rig,
        data=data,
        status=status,
        reason=node.text("reason", ""),
        period=node.number("period_samples", None, least=2),
        setup=node.json("setup"),
        provenance=node.provenance(),
        mirror=_stored_mirror(node),
        changes=dataset("events", len(FIELDS)) if node.has("events") else np.zeros((0, len(FIELDS))),
        keep=keep,
        history=history,
        start=dataset("start", start_width(rig)) if node.has("start") else None,
    )


def _live_run(path: PathLike, file: BinaryIO, latest: int | None) -> Run:
    for _ in range(_LIVE_TRIES - 1):
        with contextlib.suppress(InputError), look(file) as node:
            return _stored_run(path, node, file, latest)
        time.sleep(_LIVE_PAUSE)
    with look(file) as node:
        return _stored_run(path, node, file, latest)


@contextlib.contextmanager
def open_run(path: PathLike, *, latest: int | None = None) -> Iterator[Run]:
    """A run whose data stays on disk until it is read. One that is still recording is given as it was when opened.

    The rows of a `--keep` run that is recording are copied at once; `latest` says how many of the last will do.
    """
    with read_artifact(path, "run") as node:
        if node.text("status") != "recording":
            yield _stored_run(path, node)
            return
    with find_input(path).open("rb", buffering=0) as file:
        yield _live_run(path, file, latest)


def load_run(path: PathLike) -> Run:
    """Read a whole run into memory."""
    with open_run(path) as run:
        maxima.SAMPLES.check(run.samples, path)
        start = None if run.start is None else run.start[:]
        return replace(run, data={name: run.read(name) for name in run.data}, changes=run.changes[:], start=start)
