"""An exported folder, built by the system's compiler and called from Python."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


class Library:
    """One controller, just reset."""

    def __init__(self, folder, flags=("-O2",)):
        built = Path(folder).resolve() / "controller.so"
        sources = [Path(folder) / "pfsm.c", HERE / "replay.c"]
        subprocess.run(["cc", *flags, "-shared", "-fPIC", f"-I{folder}", *sources, "-lm", "-o", built], check=True)
        self.c = ctypes.CDLL(str(built))
        self.c.pfsm_step.argtypes = [ctypes.c_void_p] * 4
        sizes = (ctypes.c_int * 4).in_dll(self.c, "sizes")
        self.state_bytes, real_bytes, self.actuators, self.preview = sizes
        self.real = np.dtype(f"f{real_bytes}")
        self.state = np.full(self.state_bytes, 0xA5, np.uint8)  # a reset must not rely on what was there
        self.reset()

    def reset(self):
        self.c.pfsm_reset(self.state.ctypes)

    def replay(self, inputs, reference):
        """The commands, faults and outcomes of a tick for each row of `inputs`. `modes` gets their states."""
        inputs, reference = (np.ascontiguousarray(values, self.real) for values in (inputs, reference))
        assert len(reference) >= len(inputs) + self.preview - 1
        commands = np.zeros((len(inputs), self.actuators), self.real)
        faults, outcomes, self.modes = np.zeros((3, len(inputs)), np.intc)
        arrays = (inputs, reference, commands, faults, outcomes, self.modes)
        self.c.replay(self.state.ctypes, len(inputs), *(array.ctypes for array in arrays))
        return commands, faults, outcomes
