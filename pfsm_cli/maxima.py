"""Sizes past which pfsm refuses at once rather than exhaust the machine. docs/formats.md lists them."""

from typing import NamedTuple

from pfsm_cli.errors import FlagRemedy, InputError


class Maximum(NamedTuple):
    most: int
    noun: str
    remedy: str
    by_flag: FlagRemedy | None = None

    def check(self, found: float, source: object) -> None:
        if not found <= self.most:
            cause = f"{source}: {found:,.0f} {self.noun} is over the limit of {self.most:,}"
            raise InputError(cause, *filter(None, (self.remedy, self.by_flag)))


DATA_BYTES = Maximum(1 << 30, "bytes", "split the file")
DATA_VALUES = Maximum(100_000_000, "values", "split the file or drop columns")
CHANNELS = Maximum(256, "columns", "keep one channel per column and drop the rest")
SAMPLES = Maximum(20_000_000, "samples", "shorten it; `run --duration` repeats a periodic trajectory")
RUN_SAMPLES = Maximum(2_000_000_000, "samples", "split it into shorter runs", FlagRemedy("give", "--keep"))
PLAYED_ROWS = Maximum(1_000_000, "rows to play", "play it in parts, or give it to `pfsm run`")
FIT_SAMPLES = Maximum(2_000_000, "samples", "record less", FlagRemedy("choose a part with", "--rows"))
RESPONSE_GAINS = Maximum(100_000, "points on all paths", "save a part of the sweep, or choose one with --rows")
AXES = Maximum(16, "axes", "use fewer")
ORDER = Maximum(200, "states", "lower the order")
DELAY = Maximum(100, "samples of delay", "check that the delay or latency is in seconds")
HORIZON = Maximum(64, "steps of horizon", "shorten it")
PLAY_OPERATORS = Maximum(256, "play operators", "use fewer")
RATE = Maximum(1_000_000, "Hz of loop rate", "lower the rate")
YAML_BYTES = Maximum(1 << 20, "bytes of YAML", "keep bulk data in a data file")
YAML_NODES = Maximum(100_000, "YAML values", "keep bulk data in a data file, and nest fewer aliases")
YAML_DEPTH = Maximum(20, "levels of nesting", "flatten it")
HDF5_OBJECTS = Maximum(10_000, "HDF5 objects", "copy the datasets that you need to a new file")
DATA_SETS = Maximum(10_000, "data sets", "export only those that you need")
NESTING = Maximum(40, "levels of structs, cells and objects", "save the arrays that you need on their own")
STUDY_CASES = Maximum(100_000, "cases", "split the study")
