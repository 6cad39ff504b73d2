"""`monitor`: inputs that are only recorded, such as strain gauges."""

from pfsm_cli.inputs.kind import InputKind

KIND = InputKind("monitor")
