"""Named arrays from .npy, .npz, NetCDF and .pt files. Nothing in them is ever run."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from postlens.files.atomic import writing
from postlens.files.netcdf import open_netcdf
from postlens.files.text import check_size
from postlens.model.errors import PostlensError

SUFFIXES = (".npy", ".npz", ".nc", ".nc4", ".pt", ".pth")
MAX_BYTES = 2_000_000_000
MAX_VALUES = 200_000_000


def read_arrays(path: Path, coordinates: bool = False) -> dict[str, np.ndarray]:
    """A lone array has the name "". A NetCDF file's coordinate variables come only if asked for."""
    check_size(path, MAX_BYTES, "Use a part of the data.")
    suffix = path.suffix.lower()
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as packed:
                if sum(member.file_size for member in packed.infolist()) > MAX_BYTES:
                    raise PostlensError(f"{path} unpacks to over {MAX_BYTES / 1e6:,.0f} MB, which is the limit.")
        if suffix in (".pt", ".pth"):
            arrays = _from_torch(path)
        elif suffix in (".nc", ".nc4"):
            arrays = _from_netcdf(path, coordinates)
        else:
            loaded = np.load(path, mmap_mode="r", allow_pickle=False)
            arrays = dict(loaded) if isinstance(loaded, np.lib.npyio.NpzFile) else {"": loaded}
    except PostlensError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        cause = str(error).split("\n")[0]
        if "pickle" in repr(error).lower() or "objects" in cause:
            cause = "it is damaged or holds pickled Python objects, which could run code. Save plain arrays"
        raise PostlensError(f"{path} cannot be read as {suffix}: {cause.rstrip('.')}.") from None
    if list(arrays) == [""] and arrays[""].dtype.names:
        arrays = {name: arrays[""][name] for name in arrays[""].dtype.names}
    _check_count(path, sum(array.size for array in arrays.values()))
    return arrays


def finite_numbers(array: Any, place: str) -> np.ndarray:
    """A float64 copy, or an error that names the first row at fault."""
    array = np.asarray(array)
    if array.dtype.kind not in "fiub":
        raise PostlensError(f"{place} holds {array.dtype} values, where real numbers are needed.")
    values = np.array(array, dtype=float, order="C", ndmin=1)
    if not np.isfinite(values).all():
        first = np.unravel_index(np.isfinite(values).argmin(), values.shape)
        raise PostlensError(
            f"{place}, row {first[0] + 1} (index {list(map(int, first))}): "
            f"the value is missing or not finite ({values[first]}). Correct it, or delete the row."
        )
    return values


def _check_count(path: Path, count: int) -> None:
    if count > MAX_VALUES:
        raise PostlensError(f"{path} holds {count:,} values, past the limit of {MAX_VALUES:,}. Use a part of the data.")


def _from_torch(path: Path) -> dict[str, np.ndarray]:
    import torch

    loaded = torch.load(path, map_location="cpu", weights_only=True)
    named = loaded if isinstance(loaded, dict) else {"": loaded}
    tensors = {str(name): value.detach() for name, value in named.items() if isinstance(value, torch.Tensor)}
    _check_count(path, sum(tensor.numel() for tensor in tensors.values()))
    return {name: (t.double() if t.is_floating_point() else t).numpy() for name, t in tensors.items()}


def _from_netcdf(path: Path, coordinates: bool) -> dict[str, np.ndarray]:
    with open_netcdf(path) as dataset:
        data = {name: v for name, v in dataset.variables.items() if coordinates or v.dimensions != (name,)}
        data = data or dataset.variables
        _check_count(path, sum(int(np.prod(variable.shape, dtype=float)) for variable in data.values()))
        arrays = {name: variable[...] for name, variable in data.items() if variable.ndim}
    return {name: a.astype(float).filled(np.nan) if np.ma.is_masked(a) else np.asarray(a) for name, a in arrays.items()}


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    if path.suffix != ".npz":
        raise PostlensError(f"{path}: the name must end in .npz.")
    with writing(path) as file:
        np.savez_compressed(file, **{name: np.asarray(array, order="C") for name, array in arrays.items()})  # type: ignore[arg-type]
