"""Results as compressed NetCDF.

Files are built and read in memory. HDF5 then takes no file locks, which shared file systems may refuse, never
sees a path's encoding, and never meets a full disk.
"""

import platform
import sys
from pathlib import Path

import netCDF4
import numpy as np

from postlens import __version__
from postlens.files.atomic import write_bytes
from postlens.files.record import Record, describe
from postlens.model.errors import PostlensError

FORMAT_VERSION = 1


def write_record(path: Path, record: Record) -> None:
    dataset = netCDF4.Dataset("in-memory.nc", "w", memory=1)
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
    write_bytes(path, dataset.close())


def open_netcdf(path: Path) -> netCDF4.Dataset:
    return netCDF4.Dataset("in-memory.nc", memory=path.read_bytes())


def read_record(path: Path) -> Record:
    try:
        with open_netcdf(path) as dataset:
            dataset.set_auto_mask(False)
            attrs = {name: dataset.getncattr(name) for name in dataset.ncattrs()}
            check_version(attrs.get("format_version"), path)
            return Record({name: (v.dimensions, v[...]) for name, v in dataset.variables.items()}, attrs)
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
