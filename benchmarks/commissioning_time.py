"""How long `pfsm commission --rate auto` takes on a wide hard bench, simulated, with the mirror moving in real time.

python -m benchmarks.commissioning_time [SEED ...]
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import sized
from testbed.hard_bench import Bench, Device

FASTEST = sized(20_000.0, 2000.0)  # Hz, of the card
SEEDS = sized([40_000, 40_000, 40_001, 40_002], [40_000])  # the first may have to fill the caches
_LEAST_SLEEP = sized(0.002, math.inf)  # s; the smallest size does not wait for the mirror


class TimedMirror(Device):
    """A card that sleeps to keep to the clock. On closing it appends the seconds that the mirror moved to a file."""

    def __init__(self, options):
        self._seconds_log = Path(options["log"])
        runs = len(self._seconds_log.read_text().split()) if self._seconds_log.exists() else 0
        super().__init__(Bench(options["seed"], wide=True, fastest=FASTEST, noise_seed=runs))
        self._start, self._seconds = None, 0.0

    def write(self, volts):
        super().write(volts)
        self._start = self._start or time.perf_counter()
        self._seconds += self.plant.period
        if (ahead := self._start + self._seconds - time.perf_counter()) > _LEAST_SLEEP:
            time.sleep(ahead)

    def close(self):
        with self._seconds_log.open("a") as log:
            print(self._seconds, file=log)


def commission_once(seed):
    """Seconds: by the clock, of the mirror's motion, and of processor time."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-m", "pfsm_cli", "commission", "--hw", "benchmarks.commissioning_time:TimedMirror"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rig.yaml").write_text(f"options: {{log: seconds, seed: {seed}}}")
        before, started = os.times(), time.perf_counter()
        subprocess.run(
            [*command, "--rig", "rig.yaml", "--rate", "auto"],
            cwd=folder,
            env=environment,
            check=True,
            capture_output=True,
        )
        elapsed, after = time.perf_counter() - started, os.times()
        moving = sum(map(float, Path(folder, "seconds").read_text().split()))
    return elapsed, moving, after.children_user + after.children_system - before.children_user - before.children_system


if __name__ == "__main__":
    for seed in sys.argv[1:] or SEEDS:
        times = "{:.1f} s in all; the mirror moved for {:.1f} s; {:.1f} s of CPU".format(*commission_once(seed))
        print(f"seed {seed}: {times}", flush=True)
