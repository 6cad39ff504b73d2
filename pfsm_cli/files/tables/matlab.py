"""MATLAB's files, version 5 to 7.3, through mat-io. What cannot be read is named, and blocks nothing beside it."""

import logging
import warnings
from pathlib import Path

import h5py
import matio

from pfsm_cli.files.tables import matlab_size
from pfsm_cli.files.tables.array_files import matlab_object, read_hdf5
from pfsm_cli.files.tables.matlab_layouts import Unpacker, is_handle
from pfsm_cli.files.tables.named_arrays import Contents

log = logging.getLogger(__name__)

_REMEDY = "in MATLAB, save plain arrays, as in `t = x.Time; y = x.Data; save('plain.mat', 't', 'y', '-v7')`"


def _load(path: Path, names: list[str]) -> dict[str, object]:
    """Those of the variables that mat-io can read."""
    try:
        return dict(matio.load_from_mat(path, variable_names=list(names), add_table_attrs=True))
    except MemoryError:
        raise
    except Exception:  # it has no error of its own for a variable that it cannot decode
        if len(names) == 1:
            return {}
    half = len(names) // 2
    return _load(path, names[:half]) | _load(path, names[half:])


def _classes(path: Path, is_hdf5: bool) -> dict[str, str]:
    """Each variable's class, by its name."""
    if not is_hdf5:
        return {name: class_name for name, (_, class_name) in matio.whosmat(path).items()}
    with h5py.File(path, "r") as root:
        return {name: "" for name in root if not name.startswith("#")}


def _is_from_matlab(path: Path) -> bool:
    """Other programs put MATLAB's header on plain HDF5, whose attributes may give units and a rate."""
    with h5py.File(path, "r") as root:
        return any("MATLAB_class" in item.attrs for item in root.values() if item is not None)


def read_mat(path: Path) -> Contents:
    is_hdf5 = h5py.is_hdf5(path)
    if is_hdf5:
        matlab_size.check_version_7_3(path)
        if not _is_from_matlab(path):
            return read_hdf5(path)
    else:
        matlab_size.check_version_5(path)
    unpacker = Unpacker(path, sort_fields=is_hdf5)  # columns are numbered as in any other HDF5 file
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which are named below if they are left out
        classes = _classes(path, is_hdf5)
        loaded = _load(path, list(classes)) if classes else {}
    for name, class_name in classes.items():
        if name in loaded and not is_handle(loaded[name]):
            unpacker.add(name, loaded[name])
        elif is_hdf5:
            plain = read_hdf5(path, name)
            unpacker.variables += plain.variables
            unpacker.unread += plain.unread
        else:
            unpacker.unread.append(matlab_object(name, class_name))
    if not unpacker.unread:
        return Contents(unpacker.variables)
    if unpacker.variables:
        log.warning("%s: cannot read %s; if that holds the data, %s.", path, ", ".join(unpacker.unread[:5]), _REMEDY)
    return Contents(unpacker.variables, unread=unpacker.unread, remedy=_REMEDY)
