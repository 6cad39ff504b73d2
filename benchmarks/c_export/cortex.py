"""The float32 export on an emulated Cortex-M4F: its self-test, flash, RAM and instructions per tick.

    python -m benchmarks.c_export.cortex [FIRST_SEED LAST_SEED]

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm. Instructions are not cycles.
"""

import logging
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pfsm_cli as pfsm
from benchmarks.c_export.sequences import demo_plan, references, sequence_of
from benchmarks.common import Unavailable, sized
from testbed.hard_bench import Bench
from testbed.hard_bench.harness import commissioned

HERE = Path(__file__).parent
GCC = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-O2", "-I."]
HOSTED = [HERE / "cortex_start.c", "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "-lm"]
QEMU = ["qemu-system-arm", "-machine", "mps2-an386", "-display", "none", "-nic", "none", "-semihosting"]


class Needs(NamedTuple):
    flash: int  # bytes, with all that it takes from the C library
    ram: int  # bytes of state, stack and the library's variables
    instructions: dict[str, np.ndarray]  # of each tick, by reference


def run(folder, *command):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True, timeout=600).stdout


def emulate(folder, program):
    return run(folder, *QEMU, "-icount", "shift=7", "-kernel", program)


def measure(plan, **settings):
    """Raises if the self-test fails, or if any double arithmetic is linked in."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pfsm.export_c(plan, folder, float32=True, **settings)
        header = (folder / "pfsm.h").read_text()
        run(folder, *GCC, "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror", "-fno-math-errno", "-c", "pfsm.c")
        run(folder, *GCC, "pfsm.o", "selftest.c", *HOSTED, "-o", "selftest")
        assert emulate(folder, "selftest").startswith("passed")

        run(folder, *GCC, "pfsm.o", "-nostartfiles", "-Wl,--entry=pfsm_step", "-lm", "-o", "alone")
        assert "__aeabi_d" not in run(folder, "arm-none-eabi-nm", "alone")
        text, data, bss = map(int, run(folder, "arm-none-eabi-size", "alone").splitlines()[1].split()[:3])

        run(folder, *GCC, "pfsm.o", HERE / "cortex_count.c", *HOSTED, "-o", "count")
        preview, state = (int(re.search(pattern, header)[1]) for pattern in (r"PREVIEW (\d+)", r"(\d+) bytes of state"))
        instructions, stack = {}, 0
        for kind, trajectory in references(plan.rig, sized(2000, 100)).items():
            inputs, reference, _ = sequence_of(pfsm.simulate(plan, trajectory, plant=plan.model), trajectory)
            rows = [np.r_[volts, reference[k : k + preview].ravel()] for k, volts in enumerate(inputs)]
            np.array(rows, "<f4").tofile(folder / "ticks")
            *counts, used = map(int, emulate(folder, "count").split())
            instructions[kind], stack = np.array(counts), max(stack, used)
    return Needs(text + data, state + stack + data + bss, instructions)


def show(name, needs):
    counts = (f"{kind} {np.median(each):.0f} / {each.max()}" for kind, each in needs.instructions.items())
    print(f"{name:20} flash {needs.flash:6}  RAM {needs.ram:6}  instructions: {', '.join(counts)}", flush=True)


def main(seeds):
    if missing := [tool for tool in (GCC[0], QEMU[0]) if not shutil.which(tool)]:
        raise Unavailable(f"{missing[0]} is not installed; see the top of benchmarks/c_export/cortex.py.")
    logging.disable(logging.WARNING)
    print("Every self-test passes, or this stops. Bytes, and emulated instructions per tick as median / worst.")
    plan = demo_plan()
    show("demo", measure(plan))
    show("demo --follow", measure(plan, follow=True))
    show("demo --learn", measure(pfsm.compile_plan(plan.model, learn=True), period=40))
    show("demo --adapt", measure(pfsm.compile_plan(plan.model, adapt=True)))
    for seed in seeds:
        show(f"hard bench {seed}", measure(pfsm.compile_plan(commissioned(Bench(seed)))))


if __name__ == "__main__":
    main(range(int(sys.argv[1]), int(sys.argv[2]) + 1) if sys.argv[1:] else [])
