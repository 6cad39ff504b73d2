"""National Instruments' binary measurement files (.tdms), through npTDMS."""

import logging
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.errors import InputError
from pfsm_cli.files.tables.named_arrays import Contents, Variable
from pfsm_cli.files.tables.timebase import rate_from_setting

log = logging.getLogger(__name__)

SIGNATURE = b"TDSm"
INDEX_SIGNATURE = b"TDSh"
_LEAD_IN_BYTES = 28  # a segment's tag, flags, version, length, and the offset of its data
_BIG_ENDIAN = 1 << 6
_OPEN_LENGTH = 2**64 - 1  # what a segment's length reads until its writer closes it
_UNIT_PROPERTIES = ("unit_string", "ni_unitdescription", "unit", "units")
_EPOCH = np.datetime64("1904-01-01")  # LabVIEW's


def _was_left_open(file: BinaryIO) -> bool:
    """Whether the last segment has no length yet. One that has a length and ends early was cut off."""
    file.seek(0)
    while len(lead_in := file.read(_LEAD_IN_BYTES)) == _LEAD_IN_BYTES:
        order = ">" if lead_in[4] & _BIG_ENDIAN else "<"
        (length,) = struct.unpack_from(f"{order}Q", lead_in, 12)
        if length == _OPEN_LENGTH:
            return True
        file.seek(min(length, maxima.DATA_BYTES.most), 1)
    return False


def _unmatched_samples(statuses: Mapping[str, Any]) -> dict[str, int]:
    """By channel, how many samples of a half-written last chunk the other channels of that rate did not get."""
    unmatched = {}
    for name, status in statuses.items():
        alike = [other for other in statuses.values() if other.expected_length == status.expected_length]
        unmatched[name] = status.read_length - min(other.read_length for other in alike)
    return unmatched


def _properties(channel: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in channel.properties.items()}


def _warn_of_staggered_starts(path: Path, channels: list[Any], variables: list[Variable]) -> None:
    """Waveforms are read side by side from their first samples, so a later start would pass for less delay."""
    starts: dict[float, list[float]] = {}  # in samples, by rate
    for channel, variable in zip(channels, variables, strict=True):
        properties = _properties(channel)
        offset, stamp = properties.get("wf_start_offset", 0.0), properties.get("wf_start_time")
        if variable.rate and isinstance(offset, int | float):
            since_epoch = (stamp - _EPOCH) / np.timedelta64(1, "s") if isinstance(stamp, np.datetime64) else 0.0
            starts.setdefault(variable.rate, []).append((since_epoch + offset) * variable.rate)
    stagger = max((max(each) - min(each) for each in starts.values()), default=0.0)
    if stagger >= 1:
        log.warning(
            "%s: its channels start up to %.3g samples apart, but are read as if they began together; check the delay, "
            "or save channels that share one trigger.",
            *(path, stagger),
        )


def _variable(channel: Any, name: str, unmatched: int) -> Variable:
    properties = _properties(channel)
    unit = next(filter(None, map(properties.get, _UNIT_PROPERTIES)), "")
    rate = rate_from_setting(f"dt {properties.get('wf_increment')} {properties.get('wf_xunit_string', '')}")
    return Variable(name, channel[: len(channel) - unmatched], str(unit), rate)


def read_tdms(path: Path) -> Contents:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)
    # Given a path, npTDMS would trust the .tdms_index beside it, which can be older than the data.
    with path.open("rb") as stream, TdmsFile.open(stream) as file:
        unmatched = {}
        if file.file_status.incomplete_final_segment:
            if not _was_left_open(stream):
                raise InputError(f"{path}: the file ends in the middle of its data; copy it again.")
            log.warning("%s: its writer never closed it, so the end of the measurement may be missing.", path)
            unmatched = _unmatched_samples(file.file_status.channel_statuses or {})
        groups = file.groups()
        channels = [channel for group in groups for channel in group.channels()]
        maxima.DATA_VALUES.check(sum(map(len, channels)), path)
        variables = []
        for channel in channels:
            name = f"{channel.group_name}/{channel.name}" if len(groups) > 1 else channel.name
            variables.append(_variable(channel, name, unmatched.get(channel.path, 0)))
        _warn_of_staggered_starts(path, channels, variables)
        settings = {name: value for holder in (file, *groups) for name, value in holder.properties.items()}
    return Contents(variables, settings)
