"""The hard benches: one seeded family of simulated mirrors, with equations of their own. Every value is assumed.

Nothing here imports pfsm, except `harness`, which runs it against them. docs/figures/benches.md describes the family.
"""

from testbed.hard_bench.bench import Bench, Fault
from testbed.hard_bench.device import Device, open_bench, read_log
from testbed.hard_bench.jitter import measured_jitter, synthetic_jitter
from testbed.hard_bench.linear import linear_model

__all__ = [
    "Bench",
    "Device",
    "Fault",
    "linear_model",
    "measured_jitter",
    "open_bench",
    "read_log",
    "synthetic_jitter",
]
