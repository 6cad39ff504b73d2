"""Creates a run file, and appends to it. After each append the file on disk is whole."""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.files.artifact import put_attributes, write_artifact
from pfsm_cli.files.paths import PathLike
from pfsm_cli.model.store import put_model
from pfsm_cli.rig_file import parse_rig
from pfsm_cli.runs import events, outcomes, states
from pfsm_cli.runs.history import history_widths, start_width
from pfsm_cli.runs.ordered_file import OrderedFile
from pfsm_cli.runs.run import Run
from pfsm_cli.runs.signals import DATASETS, SCALARS, SIDE_INPUTS, channel_units, row_shape, row_width, split_rows

_CHUNK = 512  # rows
_METADATA = 32_768  # bytes that an append, or the final status, can need besides its rows
_INDEX_CACHE = 1 << 16  # bytes
_SPARE_ROWS = 1024  # for what the loop records before it learns that the disk is full


def bytes_for(rows: int, width: int) -> int:
    """With 2 % for the index of the chunks."""
    return int(1.02 * (rows + _CHUNK) * 8 * width) + _METADATA


def _units(name: str, run: Run) -> str:
    if name in ("outcome", "state", "gain"):
        return "1"
    if name in SCALARS:
        return "s"
    if name in ("voltage", *SIDE_INPUTS):
        return channel_units(name, run.rig)[0]
    return ", ".join(run.rig.sensor.units or [run.rig.sensor.unit])


def _create_growing(group: h5py.Group, name: str, width: tuple[int, ...], kind: str, units: str) -> None:
    dataset = group.create_dataset(name, (0, *width), kind, maxshape=(None, *width), chunks=(_CHUNK, *width))
    dataset.attrs["units"] = units


def _create_history(root: h5py.File, run: Run) -> None:
    _create_growing(root, "blocks", (2,), "i8", "1")
    _create_growing(root, "start", (start_width(run.rig),), "f8", f"s, 1, 1, {_units('angle', run)}")
    for name, width in history_widths(run.rig).items():
        is_count = name in ("outcomes", "states", "scored")
        units = "1" if is_count else _units(name.split("_")[0], run)
        _create_growing(root, f"history/{name}", (width,), "u4" if is_count else "f4", units)


def create_run_file(
    run: Run, path: PathLike, force: bool, inputs: Iterable[PathLike], attach: Callable[[h5py.File], None] | None = None
) -> None:
    """Write the header of `run`, with empty datasets named as in `run.data`, and whatever `attach` adds."""
    with write_artifact(path, "run", force, inputs, spare=bytes_for(_SPARE_ROWS, row_width(run.rig))) as root:
        put_attributes(
            root,
            status="recording",
            rate_hz=run.rig.rate,
            period_samples=run.period,
            keep_s=run.keep,
            setup=run.setup,
            rig=run.rig.describe(),
        )
        if run.mirror:
            put_model(root.create_group("plant"), replace(run.mirror, disturbance=None))
        if attach:
            attach(root)
        for name in run.data:
            kind = "u1" if name in ("outcome", "state") else "f8"
            _create_growing(root, name, row_shape(name, run.rig), kind, _units(name, run))
        _create_growing(root, "events", (len(events.FIELDS),), "f8", "s, 1, 1, 1")
        if run.keep:
            _create_history(root, run)


def extend(dataset: h5py.Dataset, rows: Array) -> None:
    if len(rows):
        dataset.resize(len(dataset) + len(rows), axis=0)
        dataset[-len(rows) :] = rows


def _bound_index_cache(root: h5py.File) -> None:
    """HDF5 would keep the index of millions of rows in memory, though only its end is ever needed again."""
    cache = root.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = _INDEX_CACHE
    root.id.set_mdc_config(cache)


class RunWriter:
    """`full` turns true when the disk is nearly so: the run should stop, and its last rows will still fit."""

    def __init__(self, path: Path) -> None:
        self._file = OrderedFile(path)
        self._root = h5py.File(self._file, "r+", rdcc_nbytes=0)
        _bound_index_cache(self._root)
        self._datasets = {name: self._root[name] for name in DATASETS if name in self._root}
        self.rows = min(len(dataset) for dataset in self._datasets.values())
        self.full = False
        self.gaps = 0  # saves that were left out for want of room
        self._rig = parse_rig(json.loads(self._root.attrs["rig"]), path)
        self._width = row_width(self._rig)
        self._events = self._root["events"]
        self._state = self._events[-1, 1] if len(self._events) else states.TRACKING
        self._counts = np.zeros(len(outcomes.NAMES), dtype=int)
        for start in range(0, self.rows, 1 << 20):
            self._count(self._datasets["outcome"][start : min(start + (1 << 20), self.rows)])
        self._commit()

    def _count(self, codes: Array) -> None:
        self._counts += np.bincount(codes.astype(int), minlength=len(self._counts))

    def _commit(self) -> None:
        self._root.flush()
        self._file.commit()

    def _find_changes(self, columns: dict[str, Array]) -> Array:
        changes = events.find_changes(columns, self._state)
        self._state = changes[-1, 1] if len(changes) else self._state
        return changes

    def append(self, rows: Array) -> bool:
        """Whether there was room for them."""
        width = self._width + len(events.FIELDS)  # each row may be an event
        wanted = bytes_for(len(rows) + _SPARE_ROWS, width)
        room = self._file.reserve(wanted)
        self.full |= room < wanted
        if room < bytes_for(len(rows), width):
            return False
        columns = split_rows(rows, self._rig)
        for name, dataset in self._datasets.items():
            dataset.resize(self.rows + len(rows), axis=0)
            dataset[self.rows :] = columns[name]
        extend(self._events, self._find_changes(columns))
        self._commit()
        self._count(columns["outcome"])
        self.rows += len(rows)
        return True

    def close(self, status: str, reason: str, parked: bool | None = None) -> None:
        counts = dict(zip(outcomes.NAMES.values(), self._counts.tolist(), strict=True))
        put_attributes(
            self._root, outcomes=counts, reason=reason, parked=None if parked is None else int(parked), status=status
        )
        put_attributes(self._root, gaps=self.gaps or None)
        self._root.close()
        self._file.finish()
