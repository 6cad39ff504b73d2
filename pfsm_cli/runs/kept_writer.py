"""Records a run of any length in bounded space: the latest stretch, the rows around some events, and the history.

A block's rows are on disk before `/blocks` lists it, and its place is used again only once that no longer does. So the
file is whole at any moment. At the end the blocks are put in order, and the datasets are then as in any run.
"""

import collections
import math
import time
from pathlib import Path

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.files.artifact import read_artifact
from pfsm_cli.runs import states
from pfsm_cli.runs.blocks import FREE_PLACE, block_rows
from pfsm_cli.runs.history import History, Summariser, start_columns
from pfsm_cli.runs.signals import split_rows
from pfsm_cli.runs.writer import RunWriter, bytes_for, extend

_BRIEF_EVENTS, _OTHER_EVENTS = 8, 24  # the latest whose rows are kept; spikes must not push a lost beam out
_MOST_BRIEF = 200_000  # rows of `/events`, after which coasting is only counted, in the history
_RESTING = 4.0  # times as long as a save took, before the next; a fast simulation then saves only what is kept
_HISTORY_BYTES = 1 << 17  # that a save may need for new chunks of that


class KeptWriter(RunWriter):
    """It is never `full`: what there is no room for is left out, and `gaps` counts those saves."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        keep, rate = float(self._root.attrs["keep_s"]), float(self._root.attrs["rate_hz"])
        self._size = block_rows(keep, rate)
        self._latest = math.ceil(keep * rate / self._size)  # whole blocks
        self._index = self._root["blocks"]
        self._places: list[tuple[int, int]] = [tuple(row) for row in self._index[:].tolist()]
        self._history = {name: self._root["history"][name] for name in History._fields}
        self._counts = self._history["outcomes"][:].sum(axis=0, dtype=int)
        self.rows = max((number * self._size + filled for number, filled in self._places if filled), default=0)
        self._summariser = Summariser()
        self._unsaved: dict[int, list[Array]] = {}  # rows, by block
        self._changes: list[Array] = []
        self._start: list[Array] = []  # unsaved rows of `/start`
        self._start_seconds = [0, int(self._root.attrs.get("period_samples", 0) / rate)]
        self._inherited = {number for number, filled in self._places if filled}  # from a recorder that died
        self._brief: collections.deque[int] = collections.deque(maxlen=_BRIEF_EVENTS)  # their blocks
        self._other: collections.deque[int] = collections.deque(maxlen=_OTHER_EVENTS)
        self._next_save = 0.0

    def _wanted(self) -> set[int]:
        last = (self.rows - 1) // self._size
        around = {number + step for number in (*self._brief, *self._other) for step in (-1, 0, 1)}
        return around | self._inherited | set(range(last - self._latest, last + 1))

    def _note_events(self, columns: dict[str, Array]) -> None:
        before = self._state
        changes = self._find_changes(columns)
        after = changes[:, 1]
        is_brief = np.isin(after, [states.TRACKING, states.COASTING]) & np.isin(
            np.r_[before, after][:-1], [states.TRACKING, states.COASTING]
        )
        numbers = (self.rows + np.searchsorted(columns["time"], changes[:, 0])) // self._size
        for number, brief in zip(numbers.tolist(), is_brief.tolist(), strict=True):
            if number not in (events := self._brief if brief else self._other):
                events.append(number)
        self._changes.append(changes[~is_brief] if len(self._events) > _MOST_BRIEF else changes)

    def append(self, rows: Array) -> bool:
        columns = split_rows(rows, self._rig)
        if "reference" not in self._datasets:  # in open loop, the history's error is the reading itself
            columns["reference"] = np.zeros_like(columns["angle"])
        self._summariser.add(columns)
        is_start = np.isin(columns["time"].astype(int), self._start_seconds)
        self._start.append(np.column_stack([columns[name][is_start] for name in start_columns(self._rig)]))
        self._count(columns["outcome"])
        self._note_events(columns)
        for part in np.split(rows.copy(), range(self._size - self.rows % self._size, len(rows), self._size)):
            self._unsaved.setdefault(self.rows // self._size, []).append(part)
            self.rows += len(part)
        wanted = self._wanted()
        self._unsaved = {number: parts for number, parts in self._unsaved.items() if number in wanted}
        if (started := time.perf_counter()) >= self._next_save:
            self._save()
            self._next_save = started + (1 + _RESTING) * (time.perf_counter() - started)
        return True

    def _write_index(self) -> None:
        self._commit()
        self._index.resize(len(self._places), axis=0)
        self._index[:] = np.reshape(self._places, (-1, 2))
        self._commit()

    def _free_place(self) -> int:
        if FREE_PLACE not in self._places:
            self._places.append(FREE_PLACE)
            for dataset in self._datasets.values():
                dataset.resize(len(self._places) * self._size, axis=0)
        return self._places.index(FREE_PLACE)

    def _save_rows(self, number: int, rows: Array) -> None:
        numbers = [each for each, _ in self._places]
        place = numbers.index(number) if number in numbers else self._free_place()
        filled, columns = self._places[place][1], split_rows(rows, self._rig)
        first = place * self._size + filled
        for name, dataset in self._datasets.items():
            dataset[first : first + len(rows)] = columns[name]
        self._places[place] = (number, filled + len(rows))

    def _save_history(self, seconds: list[int], history: History) -> None:
        for dataset, values in zip(self._history.values(), history, strict=True):
            dataset.resize(seconds[-1] + 1, axis=0)
            if seconds[-1] - seconds[0] < len(seconds):
                dataset[seconds[0] :] = values
            else:  # some had no tick
                dataset[seconds] = values

    def _save(self) -> None:
        if not self._unsaved:
            return
        unsaved = {number: np.concatenate(parts) for number, parts in self._unsaved.items()}
        seconds, history = self._summariser.take()
        changes, start = np.concatenate(self._changes), np.concatenate(self._start)
        self._unsaved, self._changes, self._start = {}, [], []
        new_places = max(len(unsaved) - self._places.count(FREE_PLACE), 0) + 1  # one more, to put them in order
        new_rows = new_places * self._size + len(changes) + len(start) + 2 * len(seconds)
        needed = bytes_for(new_rows, self._width) + _HISTORY_BYTES
        if self._file.reserve(needed) < needed:
            self.gaps += 1
            return
        for number, rows in unsaved.items():
            self._save_rows(number, rows)
        self._save_history(seconds, history)
        extend(self._events, changes)
        extend(self._root["start"], start)
        wanted = self._wanted()
        self._places = [place if place[0] in wanted else FREE_PLACE for place in self._places]
        self._write_index()

    def _move(self, source: int, place: int) -> None:
        for dataset in self._datasets.values():
            rows = dataset[source * self._size : (source + 1) * self._size]
            dataset[place * self._size : (place + 1) * self._size] = rows
        self._places[place], self._places[source] = self._places[source], FREE_PLACE
        self._write_index()

    def _put_in_order(self) -> None:
        """Not if a full disk left a block short, or leaves no place to move one to."""
        blocks = sorted(place for place in self._places if place != FREE_PLACE)
        needed = bytes_for(self._size, self._width)
        if any(filled < self._size for _, filled in blocks[:-1]) or self._file.reserve(needed) < needed:
            return
        for place, block in enumerate(blocks):
            if self._places[place] not in (block, FREE_PLACE):
                self._move(place, self._free_place())
            if self._places[place] != block:
                self._move(self._places.index(block), place)
        for dataset in self._datasets.values():
            dataset.resize(sum(filled for _, filled in blocks), axis=0)
        self._commit()
        del self._root["blocks"]

    def close(self, status: str, reason: str, parked: bool | None = None) -> None:
        self._save()
        self._put_in_order()
        super().close(status, reason, parked)


def open_writer(path: Path) -> RunWriter:
    """The one that suits a file from `create_run_file`."""
    with read_artifact(path, "run") as node:
        is_kept = node.has("blocks")
    return KeptWriter(path) if is_kept else RunWriter(path)
