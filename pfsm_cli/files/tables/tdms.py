"""National Instruments' binary measurement files (.tdms), through npTDMS."""

import logging
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

from pfsm_cli import limits
from pfsm_cli.errors import InputError
from pfsm_cli.files.tables.named_arrays import Contents, Variable
from pfsm_cli.files.tables.timebase import rate_from_setting

log = logging.getLogger(__name__)

SIGNATURE = b"TDSm"
INDEX_SIGNATURE = b"TDSh"
_LEAD_IN_BYTES = 28  # a segment's tag, flags, version, length, and the offset of its data
_BIG_ENDIAN = 1 << 6
_OPEN_LENGTH = 2**64 - 1  # what a segment's length reads until its writer closes it


def _was_left_open(file: BinaryIO) -> bool:
    """Whether the last segment has no length yet. One that has a length and ends early was cut off."""
    file.seek(0)
    while len(lead_in := file.read(_LEAD_IN_BYTES)) == _LEAD_IN_BYTES:
        order = ">" if lead_in[4] & _BIG_ENDIAN else "<"
        (length,) = struct.unpack_from(f"{order}Q", lead_in, 12)
        if length == _OPEN_LENGTH:
            return True
        file.seek(min(length, limits.DATA_BYTES.most), 1)
    return False


def _unmatched_samples(statuses: Mapping[str, Any]) -> dict[str, int]:
    """By channel, how many samples of a half-written last chunk the other channels of that rate did not get."""
    unmatched = {}
    for name, status in statuses.items():
        alike = [other for other in statuses.values() if other.expected_length == status.expected_length]
        unmatched[name] = status.read_length - min(other.read_length for other in alike)
    return unmatched


def _variable(channel: Any, name: str, unmatched: int) -> Variable:
    properties = {key.lower(): value for key, value in channel.properties.items()}
    unit = properties.get("unit_string") or properties.get("ni_unitdescription") or properties.get("unit", "")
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
        limits.DATA_VALUES.check(sum(map(len, channels)), path)
        variables = []
        for channel in channels:
            name = f"{channel.group_name}/{channel.name}" if len(groups) > 1 else channel.name
            variables.append(_variable(channel, name, unmatched.get(channel.path, 0)))
        settings = {name: value for holder in (file, *groups) for name, value in holder.properties.items()}
    return Contents(variables, settings)
