"""How long `pfsm commission` takes on the paper's bench, simulated, with the mirror moving in real time.

python -m benchmarks.commissioning_time
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pfsm_cli as pfsm
from pfsm_cli.devices.simulator import Simulator

_LEAST_SLEEP = 0.002  # s


class TimedMirror(Simulator):
    """A card that sleeps to keep to the clock. On closing it appends the seconds that the mirror moved to a file."""

    def __init__(self, options):
        self._log = Path(options["log"])
        runs = len(self._log.read_text().split()) if self._log.exists() else 0
        super().__init__(pfsm.load_model("s330"), pfsm.Rig(), seed=runs)
        self._start, self._seconds = None, 0.0

    def write(self, volts):
        super().write(volts)
        self._start = self._start or time.perf_counter()
        self._seconds += 1 / pfsm.Rig.rate
        if (ahead := self._start + self._seconds - time.perf_counter()) > _LEAST_SLEEP:
            time.sleep(ahead)

    def close(self):
        with self._log.open("a") as log:
            print(self._seconds, file=log)


def commission_once():
    """Seconds: by the clock, of the mirror's motion, and of processor time."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-m", "pfsm_cli", "commission", "--hw", "benchmarks.commissioning_time:TimedMirror"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rig.yaml").write_text("options: {log: seconds}")
        before, started = os.times(), time.perf_counter()
        subprocess.run([*command, "--rig", "rig.yaml"], cwd=folder, env=environment, check=True, capture_output=True)
        elapsed, after = time.perf_counter() - started, os.times()
        moving = sum(map(float, Path(folder, "seconds").read_text().split()))
    return elapsed, moving, after.children_user + after.children_system - before.children_user - before.children_system


if __name__ == "__main__":
    for caches in ("as found", "warm"):
        print(
            "caches {}: {:.1f} s in all; the mirror moved for {:.1f} s; {:.1f} s of CPU".format(
                caches, *commission_once()
            )
        )
