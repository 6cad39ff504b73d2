"""Opens a lab file of any known kind, judged by its content and not by its name."""

from collections.abc import Sequence
from pathlib import Path

import h5py

from pfsm_cli import limits
from pfsm_cli.errors import InputError, PfsmError, describe
from pfsm_cli.files.artifact import artifact_kind
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.files.tables import labview, named_arrays
from pfsm_cli.files.tables.delimited import read_delimited
from pfsm_cli.files.tables.table import Table
from pfsm_cli.files.tables.workbook import read_workbook
from pfsm_cli.files.text import decode


def _read_binary(path: Path, sheet: str | None) -> Table | named_arrays.Contents | None:
    with path.open("rb") as file:
        head = file.read(128)
    if h5py.is_hdf5(path):
        if kind := artifact_kind(path):
            raise InputError(f"{path}: this is a pfsm {kind}; give a file of measured data.")
        return named_arrays.read_hdf5(path)
    if head.startswith(b"PK\x03\x04"):
        is_workbook = "[Content_Types].xml" in named_arrays.check_unpacked_size(path)
        return read_workbook(path, sheet) if is_workbook else named_arrays.read_npz(path)
    if head.startswith(b"\x93NUMPY"):
        return named_arrays.read_npy(path)
    if head.startswith(b"TDSm"):
        return labview.read_tdms(path)
    if head[126:] in (b"IM", b"MI") and b"\0" in head:
        return named_arrays.read_mat(path)
    return None


def read_table(name: PathLike, sheet: str | None = None, wanted: Sequence[str | int] = ()) -> Table:
    """Read text, LabVIEW, MATLAB, NumPy, Excel or HDF5 data.

    `sheet` chooses within a workbook, and the `wanted` columns among arrays of different lengths.
    """
    path = find_input(name)
    limits.DATA_BYTES.check(path.stat().st_size, path)
    try:
        table = _read_binary(path, sheet)
        if isinstance(table, named_arrays.Contents):
            table = named_arrays.as_table(path, table, list(map(str, wanted)))
    except PfsmError:
        raise
    except Exception as error:  # each library has its own ways of failing on a damaged file
        raise InputError(f"{path}: cannot be read ({describe(error)}); copy it again, or save it as CSV.") from error
    if table is not None:
        return table
    text = decode(path.read_bytes())
    return labview.read_lvm(path, text) if text.startswith(labview.LVM_SIGNATURE) else read_delimited(path, text)
