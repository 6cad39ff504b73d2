"""The resident memory of `pfsm run` and of its recorder, over a million ticks on each stand-in card. Linux only.

python -m benchmarks.memory [TICKS]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import Unavailable, sized
from testbed import standins

RATE = 25_000  # Hz, to be quick. Only the ticks that are made count
TICKS = sized(1_000_000, 20_000)
SETTLED = sized(100_000, 0)  # ticks, by which every page of the ring has been touched


def megabytes(process):
    return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * 4096 / 1e6


def samples(path):
    try:
        with pfsm.open_run(path) as run:
            return run.samples
    except pfsm.InputError:  # not there yet, or caught in a write
        return 0


def measure(hw, folder, environment, ticks):
    line = [sys.executable, "-m", "pfsm_cli", "run", "--hw", hw, "--plan", "plan.h5", "-o", f"{hw}.h5"]
    looks = [(0, 0, 0)]
    with subprocess.Popen(line, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as run:
        while looks[-1][0] < SETTLED + ticks:
            time.sleep(sized(1, 0.2))
            assert run.poll() is None
            if (done := samples(folder / f"{hw}.h5")) > SETTLED:
                (recorder,) = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
                looks.append((done, megabytes(run.pid), megabytes(recorder)))
        run.terminate()
    done, *sizes = np.transpose(looks[1:])
    figures = [f"{mb[0]:.1f} to {mb[-1]:.1f} MB, {1e6 * np.polyfit(done, mb, 1)[0]:.2f} B a tick" for mb in sizes]
    print(f"{hw}, {done[-1] - done[0]:,.0f} ticks: the loop {figures[0]}; the recorder {figures[1]}")


def main(ticks=TICKS):
    if not standins.COMPILER:
        raise Unavailable("the stand-in drivers need a C compiler; install one.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rig = {"rate": RATE, "latency": 1 / RATE, "limits": {"missed": 1, "hung": 30}, "realtime": {"priority": 0}}
        (folder / "rig.yaml").write_text(json.dumps(rig))
        (folder / "mirror.yaml").write_text(standins.MODEL.replace("2000", str(RATE)))
        plan = pfsm.compile_plan(pfsm.load_model(folder / "mirror.yaml"), rig=pfsm.load_rig(folder / "rig.yaml"))
        pfsm.save_plan(plan, folder / "plan.h5")
        environment = standins.build(folder)
        for hw in sized(("pcie1810", "nidaq"), ("pcie1810",)):
            measure(hw, folder, environment, ticks)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
