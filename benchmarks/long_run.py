"""A simulated day with `--keep 10`, in jitter and with knocks: the file, the memory, and `report`. Linux only.

python -m benchmarks.long_run [HOURS]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import sized
from benchmarks.memory import megabytes
from testbed.hard_bench import Bench, synthetic_jitter, upsets

PFSM = [sys.executable, "-m", "pfsm_cli"]
REPEAT = 100  # s, with a knock in each
HOURS = sized(24.0, 0.02)


def main(hours=HOURS):
    with tempfile.TemporaryDirectory() as name:
        folder, bench = Path(name), Bench()
        knock = upsets.push(bench, REPEAT, [50, 50.001, 50.2, 50.201], [0, 2, 2, 0], direction=0)
        table = synthetic_jitter(0, REPEAT) + knock[:-1]
        rough = pfsm.Trajectory("rough", table, len(table), bench.rate, "mrad", period=len(table))
        pfsm.save_trajectory(rough, folder / "rough.h5")
        pfsm.save_plan(pfsm.compile_plan(pfsm.load_model("s330")), folder / "plan.h5")
        line = f"run --hw sim --plan plan.h5 --disturbance rough.h5 --duration {3600 * hours} --keep 10 -o run.h5"
        sizes = []
        with subprocess.Popen([*PFSM, *line.split()], cwd=folder, stdout=subprocess.DEVNULL) as run:
            while run.poll() is None:
                sizes.append(megabytes(run.pid))
                time.sleep(sized(1, 0.1))
        assert run.returncode == 0
        quarters = " / ".join(f"{np.median(part):.0f}" for part in np.array_split(sizes, 4))
        print(f"{hours:g} h: {(folder / 'run.h5').stat().st_size / 1e6:.1f} MB; memory in each quarter {quarters} MB")
        for flags in sized([[], ["--plot", "plot.png"], ["--html", "page.html"]], [[]]):
            started = time.perf_counter()
            subprocess.run([*PFSM, "report", "run.h5", *flags], cwd=folder, check=True, stdout=subprocess.DEVNULL)
            print(f"report {' '.join(flags[:1])}: {time.perf_counter() - started:.1f} s")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
