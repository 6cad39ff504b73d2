"""Builds the stand-in drivers. They check the bindings, not any real card's behaviour or timing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
COMPILER = shutil.which("cc") if sys.platform == "linux" else None
MODEL = (
    "rate: 2000\ntransfer_functions: [{num: [0.0154], den: [1, -0.3]}, {from: y, to: y, num: [0.0154], den: [1, -0.3]}]"
)

# PyDAQmx uses this module, if it is already imported, instead of looking for NI's files.
_PYDAQMX_HOOK = """
import ctypes
dot_h_file, lib_name = {header!r}, {library!r}
def get_lib():
    return (ctypes.CDLL(lib_name),) * 2
"""


def build(folder):
    """Returns the environment in which pfsm finds both drivers. Each build is a card with locks of its own."""
    for name in ("biodaq", "nidaqmx"):
        command = [COMPILER, "-O2", "-shared", "-fPIC", HERE / f"{name}.c", "-o", folder / f"lib{name}.so", "-lm"]
        subprocess.run(command, check=True)
    hook = _PYDAQMX_HOOK.format(header=str(HERE / "nidaqmx.h"), library=str(folder / "libnidaqmx.so"))
    (folder / "DAQmxConfigTest.py").write_text(hook)
    (folder / "sitecustomize.py").write_text("import DAQmxConfigTest")
    paths = {name: [str(folder), os.environ.get(name)] for name in ("LD_LIBRARY_PATH", "PYTHONPATH")}
    locks = {"PFSM_LOCKS": str(folder)}
    return os.environ | locks | {name: os.pathsep.join(filter(None, parts)) for name, parts in paths.items()}
