"""Opens a lab file of any known kind, judged by its content and not by its name."""

from collections.abc import Sequence
from pathlib import Path

import h5py

from pfsm_cli import maxima
from pfsm_cli.errors import InputError, PfsmError, describe
from pfsm_cli.files.artifact import artifact_kind
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.files.tables import array_files, labview, response_columns, tdms, uff
from pfsm_cli.files.tables.delimited import read_delimited
from pfsm_cli.files.tables.named_arrays import Contents, as_table, chosen_part
from pfsm_cli.files.tables.sweep_texts import read_sweep_text
from pfsm_cli.files.tables.table import Table, refuse_sheet
from pfsm_cli.files.tables.workbook import read_workbook
from pfsm_cli.files.text import decode

_HEAD_BYTES = 256


def _read_with_library(path: Path, sheet: str | None) -> Table | Contents | None:
    """None for text that pfsm reads itself."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if kind := artifact_kind(path):
        raise InputError(f"{path}: this is a pfsm {kind}; give a file of measured data.")
    if head.startswith(b"PK\x03\x04"):
        is_workbook = "[Content_Types].xml" in array_files.check_unpacked_size(path)
        return read_workbook(path, sheet) if is_workbook else array_files.read_npz(path)
    if head.startswith(b"\x93NUMPY"):
        return array_files.read_npy(path)
    if head[8:12] == b"WAVE":
        return array_files.read_wav(path)
    if head.startswith(tdms.SIGNATURE):
        return tdms.read_tdms(path)
    if head.startswith(tdms.INDEX_SIGNATURE):
        raise InputError(f"{path}: this is only an index; give the .tdms file beside it.")
    if head[124:128] in (b"\0\1IM", b"\0\2IM", b"\1\0MI", b"\2\0MI"):  # MATLAB's version and byte order
        from pfsm_cli.files.tables.matlab import read_mat  # loads pandas and SciPy

        return read_mat(path)
    if h5py.is_hdf5(path):
        return array_files.read_hdf5(path)
    return uff.read_uff(path) if uff.SIGNATURE.match(decode(head)) else None


def _read_text(path: Path, sheet: str | None) -> Table | Contents:
    text = decode(path.read_bytes(), path)
    if text.startswith(labview.SIGNATURE):
        refuse_sheet(path, sheet)
        return labview.read_lvm(path, text)
    return read_sweep_text(path, text) or read_delimited(path, text, sheet)


def read_any_table(name: PathLike, sheet: str | None = None, wanted: Sequence[str | int] = ()) -> Table:
    """Read text, LabVIEW, MATLAB, NumPy, Excel, UFF, WAV or HDF5 data, against time or against frequency.

    `sheet` chooses among the tables of a file, and the `wanted` columns among arrays of different lengths.
    """
    path = find_input(name)
    maxima.DATA_BYTES.check(path.stat().st_size, path)
    try:
        found = _read_with_library(path, sheet) or _read_text(path, sheet)
        if isinstance(found, Table):
            return found
        names = list(map(str, wanted))
        return as_table(path, response_columns.with_real_columns(path, chosen_part(path, found, sheet), names), names)
    except PfsmError:
        raise
    except Exception as error:  # each library has its own ways of failing on a damaged file
        raise InputError(f"{path}: cannot be read ({describe(error)}); copy it again, or save it as CSV.") from error


class NotInTimeError(InputError):
    """A frequency response was found where signals against time are needed."""


def read_table(name: PathLike, sheet: str | None = None, wanted: Sequence[str | int] = ()) -> Table:
    """`read_any_table`, for signals against time."""
    table = read_any_table(name, sheet, wanted)
    if response_columns.is_response(table, wanted):
        raise NotInTimeError(
            f"{table.path}: this is a frequency response, not a record in time; `pfsm identify` fits a model to it "
            "(in Python, load_response and identify_response)."
        )
    return table
