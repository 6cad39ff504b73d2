"""The real loop against the stand-in drivers, with recording and progress on, beside an empty paced loop.

The stand-ins answer at once, so this shows pfsm's own work and the machine's timing, and nothing of a real card.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import pfsm_cli as pfsm
from pfsm_cli.rig import Limits
from pfsm_cli.runtime.pacing import Pacer, real_time
from tests import standins

SECONDS = 10
RATES = (2000, 5000, 10_000, 20_000, 40_000, 80_000)
HELD = 0.01


def empty_loop_misses(rig, seconds):
    with real_time(rig):
        pacer, slot, ticks = Pacer(rig), 0, 0
        while slot < seconds * rig.rate:
            slot, ticks = pacer.wait(slot) + 1, ticks + 1
    return 1 - ticks / slot


def measure(folder, environment, hw, rate, seconds):
    """The share of deadlines missed, and µs of each tick from waking to going back to wait."""
    # The stand-in's mirror, given s330's hysteresis so that the inverse has its full work to do.
    hysteresis = "hysteresis: {kind: bouc-wen, alpha: -0.34, beta: 0.005, gamma: 0.0003, delta: -0.0008, n: 1.67}"
    (folder / "mirror.yaml").write_text(f"{standins.MODEL}\n{hysteresis}".replace("2000", str(rate)))
    rig = pfsm.Rig(rate=rate, latency=1 / rate, limits=Limits(missed=1, current=100))
    trajectory = pfsm.make_trajectory("sine", rig=rig, freq=rate / 40, amp=0.5, duration=seconds)
    plan = pfsm.compile_plan(
        pfsm.load_model(folder / "mirror.yaml"), rig=rig, trajectory=trajectory, bandwidth=rate / 20
    )
    pfsm.save_plan(plan, folder / "plan.h5", force=True)
    command = [sys.executable, "-m", "pfsm_cli", "run", "--hw", hw, "--plan", "plan.h5", "-o", "run.h5", "--force"]
    done = subprocess.run(command, cwd=folder, env=environment | {"FORCE_COLOR": "1"}, capture_output=True, text=True)
    assert done.returncode == 0 and "running" in done.stderr, done.stderr
    run = pfsm.load_run(folder / "run.h5")
    return 1 - run.samples / trajectory.samples, 1e6 * (run.read("timing/compute") + run.read("timing/io")), rig


def spread(microseconds):
    return " / ".join(f"{value:.1f}" for value in np.percentile(microseconds, [50, 99, 100]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        environment = standins.build(folder)
        print("µs per tick as median / p99 / worst, the driver calls included; at most 25 at p99 is the aim")
        for hw in ("pcie1810", "nidaq"):
            missed, busy, rig = measure(folder, environment, hw, 2000, SECONDS)
            empty = empty_loop_misses(rig, SECONDS)
            print(f"{hw}: {spread(busy)}; missed {100 * missed:.2f} %, an empty loop {100 * empty:.2f} %")
        for rate in RATES[1:]:
            missed, busy, rig = measure(folder, environment, "pcie1810", rate, 3)
            verdict = "held" if missed <= HELD else "not held"
            print(
                f"{rate} Hz: {verdict}; missed {100 * missed:.2f} %, an empty loop {100 * empty_loop_misses(rig, 3):.2f} %"
            )
