"""Creates a run file, and appends to it. After each append the file on disk is whole."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.files.artifact import put_attributes, write_artifact
from pfsm_cli.files.paths import PathLike
from pfsm_cli.model.store import put_model
from pfsm_cli.runs import outcomes
from pfsm_cli.runs.ordered_file import OrderedFile
from pfsm_cli.runs.rows import DATASETS, SCALARS, row_shape, row_width, split_rows
from pfsm_cli.runs.run import Run

_CHUNK = 512  # rows
_METADATA = 32_768  # bytes that an append, or the final status, can need besides its rows
_SPARE_ROWS = 1024  # for what the loop records before it learns that the disk is full


def _bytes_for(rows: int, width: int) -> int:
    """With 2 % for the index of the chunks."""
    return int(1.02 * (rows + _CHUNK) * 8 * width) + _METADATA


def _units(name: str, run: Run) -> str:
    if name in ("outcome", "gain"):
        return "1"
    if name in SCALARS:
        return "s"
    return "V" if name == "voltage" else ", ".join(run.rig.sensor.units or [run.rig.sensor.unit])


def create_run_file(
    run: Run, path: PathLike, force: bool, inputs: Iterable[PathLike], attach: Callable[[h5py.File], None] | None = None
) -> None:
    """Write the header of `run`, with empty datasets named as in `run.data`, and whatever `attach` adds."""
    with write_artifact(path, "run", force, inputs, spare=_bytes_for(_SPARE_ROWS, row_width(run.rig))) as root:
        put_attributes(
            root,
            status="recording",
            rate_hz=run.rig.rate,
            period_samples=run.period,
            setup=run.setup,
            rig=run.rig.describe(),
        )
        if run.mirror:
            put_model(root.create_group("plant"), replace(run.mirror, disturbance=None))
        if attach:
            attach(root)
        for name in run.data:
            width = row_shape(name, run.rig)
            dataset = root.create_dataset(
                name, (0, *width), "u1" if name == "outcome" else "f8", maxshape=(None, *width), chunks=(_CHUNK, *width)
            )
            dataset.attrs["units"] = _units(name, run)


class RunWriter:
    """`full` turns true when the disk is nearly so: the run should stop, and its last rows will still fit."""

    def __init__(self, path: Path) -> None:
        self._file = OrderedFile(path)
        self._root = h5py.File(self._file, "r+", rdcc_nbytes=0)
        self._datasets = {name: self._root[name] for name in DATASETS if name in self._root}
        self.rows = min(len(dataset) for dataset in self._datasets.values())
        self.full = False
        self._counts = np.zeros(len(outcomes.NAMES), dtype=int)
        for start in range(0, self.rows, 1 << 20):
            self._count(self._datasets["outcome"][start : min(start + (1 << 20), self.rows)])
        self._commit()

    def _count(self, codes: Array) -> None:
        self._counts += np.bincount(codes.astype(int), minlength=len(self._counts))

    def _commit(self) -> None:
        self._root.flush()
        self._file.commit()

    def append(self, rows: Array) -> bool:
        """Whether there was room for them."""
        width = rows.shape[1]
        wanted = _bytes_for(len(rows) + _SPARE_ROWS, width)
        room = self._file.reserve(wanted)
        self.full |= room < wanted
        if room < _bytes_for(len(rows), width):
            return False
        columns = split_rows(rows, sensors=self._datasets["angle"].shape[1])
        for name, dataset in self._datasets.items():
            dataset.resize(self.rows + len(rows), axis=0)
            dataset[self.rows :] = columns[name]
        self._commit()
        self._count(columns["outcome"])
        self.rows += len(rows)
        return True

    def close(self, status: str, reason: str, parked: bool | None = None) -> None:
        counts = dict(zip(outcomes.NAMES.values(), self._counts.tolist(), strict=True))
        put_attributes(
            self._root, outcomes=counts, reason=reason, parked=None if parked is None else int(parked), status=status
        )
        self._root.close()
        self._file.finish()
