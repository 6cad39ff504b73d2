"""After an upgrade, no kernel of the version before is run, whichever file the change was in."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FILES = {
    "constants.py": "GAIN = 2.0\nOFFSET = 1.0\n",
    "state.py": "from typing import NamedTuple\nclass State(NamedTuple):\n    used: float\n    unused: float\n",
    "parts.py": "from constants import GAIN\nfrom pfsm_cli.jit import kernel_part\n"
    "@kernel_part\ndef scaled(x):\n    return GAIN * x\n",
    "main.py": "import constants, parts, state\nfrom pfsm_cli.jit import kernel\n"
    "@kernel\ndef whole(given):\n    return parts.scaled(given.used) + constants.OFFSET\n"
    "print(whole(state.State(used=10.0, unused=0.0)), len(whole.stats.cache_hits))\n",
}
UPGRADES = [  # each on top of the one before, with the right result
    ("constants.py", "GAIN = 2.0", "GAIN = 3.0", 31),
    ("constants.py", "OFFSET = 1.0", "OFFSET = 2.0", 32),
    ("parts.py", "GAIN * x", "GAIN + x", 15),
    ("state.py", "    used: float\n    unused: float", "    unused: float\n    used: float", 15),
]


def result_and_hits():
    environment = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache")}
    done = subprocess.run([sys.executable, "-B", "main.py"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return tuple(map(float, done.stdout.split()))


@pytest.mark.slow
def test_a_change_to_anything_that_a_kernel_reaches_compiles_it_again():
    for name, text in FILES.items():
        Path(name).write_text(text)
    assert result_and_hits() == (21, 0)
    assert result_and_hits() == (21, 1)
    for name, old, new, right in UPGRADES:
        Path(name).write_text(Path(name).read_text().replace(old, new))
        assert result_and_hits() == (right, 0), new
