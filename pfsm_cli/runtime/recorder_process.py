"""The process that saves a run and draws its progress. It outlives a killed loop, and saves what that left."""

import json
import signal
import sys
import threading
from pathlib import Path

from pfsm_cli.progress import progress_bar
from pfsm_cli.runs.writer import RunWriter
from pfsm_cli.runtime.ring import Ring
from pfsm_cli.runtime.stopping import Ending

_INTERVAL = 0.1  # s
_KILLED = Ending("killed", "pfsm was killed, so the mirror was not parked", parked=False)


def main() -> None:
    """Reads its task from stdin as a line of JSON, answers when ready, and later reads the run's ending."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    task = json.loads(sys.stdin.readline())
    ring, writer, lines = Ring(*task["ring"]), RunWriter(Path(task["path"])), list[str]()
    listener = threading.Thread(target=lambda: lines.append(sys.stdin.readline()), daemon=True)
    listener.start()
    with progress_bar("running", task["progress"]) as show:
        print("ready", flush=True)
        while listener.is_alive():
            ring.drain(writer)
            show(task["ticks"] and writer.rows / task["ticks"])
            listener.join(_INTERVAL)
    ring.finish(writer, Ending(**json.loads(lines[0])) if lines[0] else _KILLED)


if __name__ == "__main__":
    main()
