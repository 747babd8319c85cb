"""Results as compressed NetCDF.

A file is built in the local temporary folder and read from memory, so HDF5 never touches the results folder.
A shared file system that refuses its locks, or a path that it cannot encode, then does no harm.
"""

import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np

from postlens import __version__
from postlens.files.atomic import write_bytes
from postlens.files.record import Record, describe
from postlens.model.errors import PostlensError

FORMAT_VERSION = 1


def write_record(path: Path, record: Record) -> None:
    # Not built in memory, since HDF5 would then stamp it with the time, and refuse to append to it later.
    try:
        with tempfile.NamedTemporaryFile(suffix=".nc") as scratch:
            with netCDF4.Dataset(scratch.name, "w") as dataset:
                _fill(dataset, record)
            content = Path(scratch.name).read_bytes()
    except (OSError, RuntimeError) as error:
        raise PostlensError(
            f"Cannot write {path}: {error}. Is the disk of the temporary folder (TMPDIR) full?"
        ) from None
    write_bytes(path, content)


def _fill(dataset: netCDF4.Dataset, record: Record) -> None:
    dataset.setncatts(
        {
            "Conventions": "CF-1.11",
            "source": f"postlens {__version__}",
            "history": "computed by postlens from the specification in the attribute job",
            "references": "Burns and Fridovich-Keil, arXiv:2605.30330",
            "format_version": np.int32(FORMAT_VERSION),
            "software": _software(),
            **record.attrs,
        }
    )
    for name, (dims, values) in record.variables.items():
        for dim, size in zip(dims, values.shape, strict=True):
            if dim not in dataset.dimensions:
                dataset.createDimension(dim, size)
        if values.dtype.kind in "UO":
            variable = dataset.createVariable(name, str, dims)
            values = values.astype(object)
        else:
            variable = dataset.createVariable(
                name, values.dtype, dims, compression="zlib", complevel=1, fletcher32=True, fill_value=False
            )
        variable.setncatts(describe(name))
        variable[...] = values


def open_netcdf(path: Path) -> netCDF4.Dataset:
    return netCDF4.Dataset("in-memory.nc", memory=path.read_bytes())


def read_record(path: Path) -> Record:
    with opened_result(path) as dataset:
        return Record({name: (v.dimensions, v[...]) for name, v in dataset.variables.items()}, dataset.__dict__)


@contextmanager
def opened_result(path: Path) -> Iterator[netCDF4.Dataset]:
    """Damage that shows only when a variable is read is also reported, with the file's name."""
    try:
        with open_netcdf(path) as dataset:
            dataset.set_auto_mask(False)
            check_version(dataset.__dict__.get("format_version"), path)
            yield dataset
    except FileNotFoundError:
        raise PostlensError(f"{path} is missing. Run the study to compute it.") from None
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise PostlensError(f"{path} is damaged ({cause}). Delete it, and run the study again.") from None


def check_version(version: object, path: Path | str) -> None:
    if not isinstance(version, int | np.integer):
        raise PostlensError(f"{path} is not a postlens result: it has no format_version.")
    if version > FORMAT_VERSION:
        raise PostlensError(
            f"{path} has format version {version}, but this postlens reads up to {FORMAT_VERSION}. Upgrade postlens."
        )


def _software() -> str:
    used = [name for name in ("numpy", "netCDF4", "scipy", "torch") if name in sys.modules]
    versions = {"postlens": __version__, "python": platform.python_version()}
    versions |= {name: sys.modules[name].__version__ for name in used}
    return ", ".join(f"{name} {version}" for name, version in versions.items())
