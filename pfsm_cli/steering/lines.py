"""`run --follow -`: set-points as lines of text, each with one angle per axis, separated by spaces or commas."""

import codecs
import logging
import math
import operator
import re
import threading
import time
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.references.mailbox import send_hold, send_set_point
from pfsm_cli.runtime.stopping import Ending, StopRequest
from pfsm_cli.steering.remote_run import RemoteRun

log = logging.getLogger(__name__)

LONGEST_LINE = 4096  # bytes
_CHUNK = 1 << 16  # bytes; a pipe holds as many
_QUOTED = 40  # characters of a bad line
_FLOOD = 4096  # bytes in one read, from which the reader is slowed
_RESTING = 3.0  # times the work on a flood, so that it takes at most a quarter of a processor
_SETTLING_TIME = 0.05  # s for which the last set-point is held before parking
_LOOKING_INTERVAL = 0.02  # s
_NUMBER = rb"([-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?)"
_SEPARATOR = rb"(?:\s*+,\s*+|\s++)"


class LineParser:
    """Takes bytes in pieces of any size, and keeps at most one line of them. Blank lines and `#` comments pass.

    `is_held` follows the lines `hold` and `resume`.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._limits = rig.angle_limits
        self._lowest, self._highest = self._limits.tolist()
        self._pattern = re.compile(_SEPARATOR.join([_NUMBER] * rig.sensors))
        self._unfinished = b""
        self._skipping = False  # the rest of a line that is too long
        self.is_held = False
        self.lines = self.good = self.bad = self.limited = 0

    def _reject(self, line: bytes) -> None:
        self.bad += 1
        if self.bad == 1:
            log.warning(
                "stdin: line %d, %r, is not %d finite numbers, so it is left out, as any like it will be; "
                "send one angle per axis, separated by spaces or commas, or 'hold' or 'resume'.",
                *(self.lines, line[:_QUOTED].decode(errors="replace"), self._rig.sensors),
            )

    def _count_limited(self) -> None:
        self.limited += 1
        if self.limited == 1:
            log.warning(
                "stdin: line %d goes past the rig's limits, %.4g to %.4g %s, and is held within them.",
                *(self.lines, self._limits[0].max(), self._limits[1].min(), self._rig.sensor.unit),
            )

    def _parse(self, line: bytes) -> list[float] | None:
        self.lines += 1
        text = line.removeprefix(codecs.BOM_UTF8).strip()
        fits = len(line) <= LONGEST_LINE
        if text.startswith(b"#") or (fits and not text):
            return None
        if text.lower() in (b"hold", b"resume"):
            self.is_held = text.lower() == b"hold"
            return None
        found = fits and self._pattern.fullmatch(text)
        angles = list(map(float, found.groups())) if found else [math.nan]
        if not (all(map(operator.le, self._lowest, angles)) and all(map(operator.le, angles, self._highest))):
            if not all(map(math.isfinite, angles)):
                self._reject(text)
                return None
            self._count_limited()
        self.good += 1
        return angles

    def feed(self, data: bytes) -> Array | None:
        """The newest set-point that `data` completes, within the limits. Empty `data` is the end of the input."""
        *lines, rest = (self._unfinished + data).split(b"\n")
        if self._skipping:
            if not lines:
                return None
            del lines[0]
        self._skipping = len(rest) > LONGEST_LINE
        if self._skipping or (rest and not data):
            lines.append(rest)
            rest = b""
        self._unfinished = rest
        newest = None
        for line in lines:
            newest = self._parse(line) or newest
        return None if newest is None else np.minimum(np.maximum(newest, self._limits[0]), self._limits[1])


def _read(read: Callable[[int], bytes | None], parser: LineParser, remote: RemoteRun) -> None:
    """Until the input or the run ends. The loop takes one set-point a tick, so there is no use in reading oftener."""
    half_tick = 0.5 / remote.rig.rate
    data: bytes | None = None
    while data != b"" and not remote.has_ended():
        try:
            data = read(_CHUNK)
        except OSError:  # a terminal that has closed
            data = b""
        started = time.thread_time()
        if data is not None and (set_point := parser.feed(data)) is not None:
            send_set_point(remote.mailbox, set_point)
        send_hold(remote.mailbox, parser.is_held)
        work = time.thread_time() - started
        time.sleep(_RESTING * work if data and len(data) > _FLOOD else half_tick)
    if parser.good > 1 and not (remote.samples or remote.has_ended()):
        log.warning(
            "stdin ended before the loop began, so only its last set-point counts; to play a table, "
            "make a trajectory of it with `pfsm gentraj`."
        )


def _has_settled(remote: RemoteRun) -> bool:
    return remote.has_finished(remote.mailbox.counts["sent"][0], _SETTLING_TIME * remote.rig.rate)


def follow_lines(stream: IO[bytes], duration: float | None = None, **arguments: Any) -> Ending:
    """Run with the `arguments` of `stage.run`, following the set-points in `stream`.

    The run ends with the stream, once the last set-point is reached, or else after `duration` s. This process reads
    the lines and another runs the loop, so that no amount of text can delay a tick.
    """
    stop = StopRequest()
    with stop.listening():
        remote = RemoteRun(table_rows=1, duration=duration, **arguments)
        parser = LineParser(remote.rig)
        unbuffered = getattr(stream, "raw", stream)  # Python cannot exit while a thread waits in a buffered stdin
        reader = threading.Thread(target=_read, args=(unbuffered.read, parser, remote), daemon=True)
        reader.start()
        while not remote.has_ended(_LOOKING_INTERVAL):
            ends_with_input = duration is None and not reader.is_alive()
            if stop.signal or (ends_with_input and _has_settled(remote)):
                remote.stop(stop.ending() if stop.signal else Ending())
                break
        ending = remote.ending()
    log.info("stdin: set-points %d, limited %d, bad lines %d.", parser.good, parser.limited, parser.bad)
    return ending
