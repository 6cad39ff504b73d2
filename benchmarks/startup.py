"""How long light commands take, as a ratio to importing what every command needs: numpy, h5py and click.

Usage: `python -m benchmarks.startup [REPEATS]`. Each figure is the least of its repeats, which are interleaved, so that
a busy machine slows all alike.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pfsm_cli as pfsm
from benchmarks.common import sized

TARGET = 2.5
PEER = "import numpy, h5py, click"


def seconds(arguments, environment):
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
    return time.perf_counter() - started


def measure(folder, repeats):
    plan, sine = str(folder / "plan.h5"), str(folder / "sine.h5")
    pfsm.save_plan(pfsm.compile_plan(pfsm.load_model("s330"), trajectory=pfsm.load_trajectory("paper-sine")), plan)
    lines = {
        PEER: ["-c", PEER],
        "gentraj sine": ["-m", "pfsm_cli", "gentraj", "sine", "--freq", "100", "-o", sine, "--force"],
        "show PLAN": ["-m", "pfsm_cli", "show", plan],
    }
    # Bytecode is cached for all alike, as after an install, even where the environment forbids writing it.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    rounds = [{name: seconds(arguments, environment) for name, arguments in lines.items()} for _ in range(repeats)]
    return {name: min(each[name] for each in rounds) for name in lines}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        times = measure(Path(folder), int(sys.argv[1]) if len(sys.argv) > 1 else sized(15, 1))
    peer = times.pop(PEER)
    print(f"{PEER}: {1e3 * peer:.0f} ms")
    for name, taken in times.items():
        verdict = "within" if taken <= TARGET * peer else "OVER"
        print(f"pfsm {name}: {1e3 * taken:.0f} ms, {taken / peer:.2f} times that; {verdict} the target of {TARGET}")
