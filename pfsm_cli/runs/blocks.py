"""While `run --keep` records, its rows are in blocks whose places are used again. `/blocks` says which is where."""

import math
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array

FREE_PLACE = (-1, 0)  # a row of `/blocks` is the block's number, and the rows in it
_BLOCK_TIME = 0.1  # s
_MOST_BLOCKS = 200  # in the latest stretch; they are put in order one by one


def block_rows(keep: float, rate: float) -> int:
    return max(math.ceil(max(_BLOCK_TIME, keep / _MOST_BLOCKS) * rate), 64)


def ordered_spans(index: Array, rows: int) -> Array:
    """The first row and the length of each block, in the order of time."""
    places = np.argsort(index[:, 0])
    places = places[index[places, 0] >= 0]
    return np.column_stack([places * rows, index[places, 1]]).astype(int)


class Spans:
    """Some stretches of a dataset, read as one. `spans` has the first row and the length of each."""

    def __init__(self, dataset: Any, spans: Array) -> None:
        self._dataset, self._spans = dataset, spans.tolist()
        self._length = int(spans[:, 1].sum())

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: slice) -> Array:
        start, stop, step = rows.indices(self._length)
        parts = [self._dataset[:0]]
        for first, length in self._spans:
            if start < length and stop > 0:
                parts.append(self._dataset[first + max(start, 0) : first + min(stop, length)])
            start, stop = start - length, stop - length
        return np.concatenate(parts)[::step]
