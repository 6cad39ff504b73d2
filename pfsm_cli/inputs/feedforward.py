"""`feedforward`: inputs that see the disturbance before the sensor does, such as a gyro, for a law to use."""

from pfsm_cli.inputs.kind import InputKind

KIND = InputKind("feedforward")
