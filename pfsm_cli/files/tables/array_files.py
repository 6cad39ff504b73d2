"""NumPy's files, WAV, and HDF5 from other programs."""

import logging
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np

from pfsm_cli import maxima
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import own_datasets, plain
from pfsm_cli.files.tables.named_arrays import Contents, Variable, stated_rate

log = logging.getLogger(__name__)


def check_unpacked_size(path: Path) -> list[str]:
    """The members of a zip archive, unless they would unpack to too much."""
    with zipfile.ZipFile(path) as archive:
        maxima.DATA_BYTES.check(sum(member.file_size for member in archive.infolist()), f"{path} unpacked")
        return archive.namelist()


def read_npy(path: Path) -> Contents:
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    maxima.DATA_VALUES.check(values.size, path)
    return Contents([Variable("", np.array(values))])


def read_npz(path: Path) -> Contents:
    with np.load(path, allow_pickle=False) as archive:
        variables = []
        for name in archive.files:
            try:
                variables.append(Variable(name, np.asarray(archive[name])))
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                log.warning("%s: '%s' holds Python objects, which could run code, and is left out.", path, name)
    maxima.DATA_VALUES.check(sum(variable.values.size for variable in variables), path)
    return Contents(variables)


def read_wav(path: Path) -> Contents:
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as remarks:  # most are of chunks that hold no samples
        warnings.simplefilter("always")
        rate, samples = wavfile.read(path)
    if any("EOF" in str(remark.message) for remark in remarks):
        raise InputError(f"{path}: the file ends in the middle of its data; copy it again.")
    maxima.DATA_VALUES.check(samples.size, path)
    if samples.dtype.kind != "f":
        log.warning("%s: it states no scale, so its numbers are read as shares of the full range, -1 to 1.", path)
        half_range = 2.0 ** (8 * samples.itemsize - 1)
        samples = samples / half_range - (samples.dtype.kind == "u")
    channels = np.atleast_2d(samples.T)
    return Contents([Variable(f"CH{i + 1}", channel, rate=float(rate)) for i, channel in enumerate(channels)])


def matlab_object(name: str, class_name: object) -> str:
    return f"'{name}' of MATLAB's class {class_name}"


def read_hdf5(path: Path, variable: str | None = None) -> Contents:
    """Every dataset, or those of one MATLAB `variable`. MATLAB's text and the handles of its objects are no data."""
    with h5py.File(path, "r") as root:
        datasets = {
            name: dataset
            for name, dataset in own_datasets(root, path).items()
            if dataset.size and not name.startswith("#") and variable in (None, name.partition("/")[0])
        }
        maxima.DATA_VALUES.check(sum(dataset.size for dataset in datasets.values()), path)
        maxima.DATA_BYTES.check(sum(dataset.nbytes for dataset in datasets.values()), f"{path} unpacked")
        variables, unread = [], []
        settings = dict(root.attrs)
        for name, dataset in datasets.items():
            attributes = {key.lower(): plain(value) for key, value in dataset.attrs.items()}
            if "matlab_object_decode" in attributes:
                unread.append(matlab_object(name, attributes.get("matlab_class")))
            elif attributes.get("matlab_class") != "char" and "matlab_empty" not in attributes:
                unit = str(attributes.get("units", attributes.get("unit", "")))
                variables.append(Variable(name, np.asarray(dataset[()]), unit, stated_rate(attributes)))
                settings.update(dataset.parent.attrs)
    return Contents(variables, settings, unread)
