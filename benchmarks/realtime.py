"""The real loop against the stand-in drivers, with recording and progress on, beside an empty paced loop.

The stand-ins answer at once, so this shows pfsm's own work and the machine's timing, and nothing of a real card.
With `--against CHECKOUT`, that version's own share of a tick is measured too, the two taking turns.
"""

import array
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter_ns

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import Unavailable, sized
from pfsm_cli.rig import Limits
from testbed import standins

HERE = Path(__file__).resolve().parents[1]
HELD, ROUNDS = 0.01, 5
# The stand-in's mirror, modelled with s330's hysteresis so that the inverse has its full work to do.
HYSTERESIS = "hysteresis: {kind: bouc-wen, alpha: -0.34, beta: 0.005, gamma: 0.0003, delta: -0.0008, n: 1.67}"
driver_times = array.array("q")  # ns of each write, with the read before it
latest_read = [0]


def timed_read(call):
    def wrapper(*arguments):
        start = perf_counter_ns()
        status = call(*arguments)
        latest_read[0] = perf_counter_ns() - start
        return status

    return wrapper


def timed_write(call):
    def wrapper(*arguments):
        start = perf_counter_ns()
        status = call(*arguments)
        driver_times.append(perf_counter_ns() - start + latest_read[0])
        return status

    return wrapper


def time_the_driver_calls():
    """What the wrappers cost counts against pfsm."""
    import PyDAQmx

    from pfsm_cli.devices import daqnavi

    library = daqnavi.load_library(None)
    daqnavi.load_library = lambda _: library
    library.TInstantAiCtrl_ReadAny = timed_read(library.TInstantAiCtrl_ReadAny)
    library.TInstantAoCtrl_WriteAny = timed_write(library.TInstantAoCtrl_WriteAny)
    PyDAQmx.Task.ReadAnalogF64 = timed_read(PyDAQmx.Task.ReadAnalogF64)
    PyDAQmx.Task.WriteAnalogF64 = timed_write(PyDAQmx.Task.WriteAnalogF64)


def empty_loop_misses(rig, seconds):
    from pfsm_cli.runtime.driving.pacing import Pacer, real_time  # another version may have these elsewhere

    with real_time(rig):
        pacer, slot, ticks = Pacer(rig), 0, 0
        while slot < seconds * rig.rate:
            slot, ticks = pacer.wait(slot) + 1, ticks + 1
    return 1 - ticks / slot


def measure(hw, rate, seconds, only_median=False):
    Path("mirror.yaml").write_text(f"{standins.MODEL}\n{HYSTERESIS}".replace("2000", str(rate)))
    rig = pfsm.Rig(rate=rate, latency=1 / rate, limits=Limits(missed=1, current=100))
    trajectory = pfsm.make_trajectory("sine", rig=rig, freq=rate / 40, amp=0.5, duration=seconds)
    plan = pfsm.compile_plan(pfsm.load_model("mirror.yaml"), rig=rig, bandwidth=rate / 20)
    del driver_times[:]
    ending = pfsm.run(hw, "run.h5", plan=plan, trajectory=trajectory, force=True, progress=True)
    assert ending.status == "complete", ending.reason
    run = pfsm.load_run("run.h5")
    ramp = (len(driver_times) - run.samples + 1) // 2
    whole = 1e6 * (run.read("timing/compute") + run.read("timing/io"))
    driver = np.array(driver_times)[ramp : ramp + run.samples] / 1e3
    if only_median:
        return np.median(whole - driver)
    own, whole = (" / ".join(f"{v:.1f}" for v in np.percentile(us, [50, 99, 100])) for us in (whole - driver, whole))
    missed = 1 - run.samples / trajectory.samples
    verdict = "held" if missed <= HELD else "NOT held"
    print(
        f"{hw} at {rate} Hz, {verdict}: own share {own}, with the driver calls {whole}; "
        f"missed {100 * missed:.2f} %, an empty loop {100 * empty_loop_misses(rig, seconds):.2f} %"
    )
    return None


def run_with_drivers(folder, checkout, task):
    """This file, in a process that finds the stand-ins and the pfsm of `checkout`."""
    environment = standins.build(Path(folder)) | {"FORCE_COLOR": "1"}  # draws progress without a terminal
    for package in ("benchmarks", "testbed"):  # ours, ahead of that checkout's
        if not Path(folder, package).exists():
            Path(folder, package).symlink_to(HERE / package)
    environment["PYTHONPATH"] = os.pathsep.join([folder, str(checkout), str(HERE)])
    done = subprocess.run([sys.executable, "-P", __file__, task], cwd=folder, env=environment, capture_output=True)
    assert done.returncode == 0 and b"running" in done.stderr, done.stderr
    return done.stdout.decode()


def compare(folder, other):
    medians = [
        [float(run_with_drivers(folder, checkout, "median").split()[-1]) for checkout in (HERE, other)]
        for _ in range(ROUNDS)
    ]
    ours, theirs = np.transpose(medians)
    print(f"median own share, µs: ours {ours.round(1)}, theirs {theirs.round(1)}; ratio {np.median(ours / theirs):.2f}")


if __name__ == "__main__":
    if sys.argv[1:] == ["median"]:
        time_the_driver_calls()
        print(measure("pcie1810", 2000, 2, only_median=True))
    elif sys.argv[1:] == ["with-drivers"]:
        time_the_driver_calls()
        print("µs per tick as median / p99 / worst. The aim for pfsm's own share is 25 at p99.")
        for card in ("pcie1810", "nidaq"):
            measure(card, 2000, sized(10, 0.3))
        for faster in sized((5000, 10_000, 20_000, 40_000, 80_000), (5000,)):
            measure("pcie1810", faster, sized(3, 0.3))
    elif not standins.COMPILER:
        raise Unavailable("the stand-in drivers need a C compiler; install one.")
    else:
        with tempfile.TemporaryDirectory() as folder:
            if sys.argv[1:2] == ["--against"]:
                compare(folder, Path(sys.argv[2]).resolve())
            else:
                print(run_with_drivers(folder, HERE, "with-drivers"), end="")
