"""The kinds of input that a rig may have beside its sensors, a file for each. kind.py says what one gives."""

import importlib

from pfsm_cli.inputs.kind import InputKind

_NAMES = ("reference", "intensity", "feedforward", "monitor")  # in the order in which a device gives them
KINDS: list[InputKind] = [importlib.import_module(f"{__name__}.{name}").KIND for name in _NAMES]
