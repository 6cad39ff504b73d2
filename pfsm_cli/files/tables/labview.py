"""LabVIEW measurement files: text (.lvm) and binary (.tdms)."""

import logging
from pathlib import Path

import numpy as np

from pfsm_cli import limits
from pfsm_cli.errors import InputError
from pfsm_cli.files.tables import numbers
from pfsm_cli.files.tables.named_arrays import Contents, Variable
from pfsm_cli.files.tables.table import Column, Table
from pfsm_cli.files.tables.timebase import assemble, rate_from_setting

LVM_SIGNATURE = "LabVIEW Measurement"


def read_lvm(path: Path, text: str) -> Table:
    """Segments are joined end to end; where they have time stamps, a gap between them shows there."""
    separator = "," if "Separator,Comma" in text[:1000] else "\t"
    header: dict[str, list[str]] = {}
    rows, lines, in_data = [], [], False
    for number, line in enumerate(text.split("\n"), 1):
        cells = [cell.strip() for cell in line.split(separator)]
        if cells[0] == "Channels" or cells[0] == "X_Value":
            in_data = cells[0] == "X_Value"
            if cells[0] in header and in_data and header["X_Value"] != cells:
                raise InputError(f"{path}: the channels change at line {number}; save each segment on its own.")
        if in_data and cells[0] != "X_Value":
            if any(cells):
                rows.append(cells)
                lines.append(number)
        elif header.setdefault(cells[0], cells) != cells and cells[0] == "Delta_X":
            raise InputError(f"{path}: the sample rate changes at line {number}; save each segment on its own.")
    if not rows:
        raise InputError(f"{path}: the LabVIEW header is followed by no data; copy or save the file again.")

    def setting(name: str, index: int) -> str:
        return "".join(header.get(name, [])[index : index + 1])

    limits.CHANNELS.check(len(header["X_Value"]), path)
    limits.DATA_VALUES.check(len(header["X_Value"]) * len(rows), path)
    mark = "," if setting("Decimal_Separator", 1) == "," else "."
    columns, steps = [], set()
    for index, name in enumerate(header["X_Value"]):
        values = numbers.to_numbers(["".join(row[index : index + 1]) for row in rows], mark)
        if name == "Comment" or np.isnan(values).all():
            continue
        if name == "X_Value" and setting("X_Dimension", index + 1) not in ("", "Time"):
            name = setting("X_Dimension", index + 1)
        elif name != "X_Value" and setting("X_Dimension", index) in ("", "Time"):
            steps.add(rate_from_setting(f"dt {setting('Delta_X', index)}"))
        columns.append(Column(index + 1, name, values, "s" if name == "X_Value" else setting("Y_Unit_Label", index)))
    if len(steps - {None}) > 1:
        raise InputError(f"{path}: its channels have different sample rates; save channels that share one clock.")
    table = assemble(path, columns, next(filter(None, steps), None))
    table.lines = np.array(lines)
    return table


def read_tdms(path: Path) -> Contents:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)
    with TdmsFile.open(path) as file:
        if file.file_status.incomplete_final_segment:
            raise InputError(f"{path}: the file ends in the middle of its data; copy it again.")
        groups = file.groups()
        channels = [channel for group in groups for channel in group.channels()]
        limits.DATA_VALUES.check(sum(map(len, channels)), path)
        variables = [
            Variable(
                f"{channel.group_name}/{channel.name}" if len(groups) > 1 else channel.name,
                channel[:],
                str(channel.properties.get("unit_string", "")),
                rate_from_setting(f"dt {channel.properties.get('wf_increment')}"),
            )
            for channel in channels
        ]
        settings = {name: value for holder in (file, *groups) for name, value in holder.properties.items()}
    return Contents(variables, settings)
