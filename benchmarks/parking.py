"""How soon a paced plug-in is parked after each way of ending `pfsm run`, by the plug-in's own log.

    python -m benchmarks.parking [PYTHON]

PYTHON runs pfsm, and may be a Windows one under Wine; this script itself needs POSIX signals.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import sized
from testbed import standins

HOLDING = 1500  # writes, by which the mirror is held at 7.5 V
ENDINGS = {
    "its end": [],
    "Ctrl-C": [signal.SIGINT],
    "Ctrl-C, then a kill": [signal.SIGINT, signal.SIGKILL],
    "a kill": [signal.SIGKILL],
    "a hang": [],
}


def trial(python, name, signals):
    log = Path("writes.txt")
    log.write_text("")
    options = {"log": log.name, "hangs_at": HOLDING if name == "a hang" else None}
    Path("rig.yaml").write_text(json.dumps({"options": options, "limits": {"missed": 1}}))
    Path("run.h5").unlink(missing_ok=True)
    line = "-m pfsm_cli run --hw tests.slow_plugins:Logged --plan plan.h5 --rig rig.yaml -o run.h5 --duration"
    command = [python, *line.split(), "1" if name == "its end" else "60"]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, env=environment, **pipes) as process:
        while log.read_text().count("\n") < HOLDING - 1 and process.poll() is None:
            time.sleep(0.02)
        stopped = time.time()
        for number in signals:
            process.send_signal(number)
            time.sleep(0.05)
        said = process.communicate()[1].decode().strip().splitlines()
    writes = np.loadtxt(log)
    volts = writes[HOLDING - 2 :, 1:3]
    print(
        f"{name}: from {volts[0, 0]:.2f} to {volts[-1, 0]:.2f} V in steps of at most "
        f"{np.abs(np.diff(volts, axis=0)).max():.3f} V, {writes[-1, 3] - stopped:.2f} s later; "
        f"exit {process.returncode}, run {pfsm.load_run('run.h5').status}\n    {said[-1] if said else ''}",
        flush=True,
    )


def main(python=sys.executable):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("mirror.yaml").write_text(standins.MODEL)
        hold = pfsm.make_trajectory("hold", offset=0.5)
        pfsm.save_plan(pfsm.compile_plan(pfsm.load_model("mirror.yaml"), trajectory=hold), "plan.h5")
        for name, signals in sized(ENDINGS.items(), [("Ctrl-C", ENDINGS["Ctrl-C"])]):
            trial(python, name, signals)


if __name__ == "__main__":
    main(*sys.argv[1:])
