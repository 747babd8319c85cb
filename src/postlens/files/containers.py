"""One reader for each kind of container of named arrays. Each checks the sizes that a file declares before it reads."""

import math
import pickle
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from postlens.files.netcdf import open_netcdf
from postlens.model.arrays import as_array
from postlens.model.errors import PostlensError
from postlens.model.limits import MAX_VALUES

MAX_BYTES = 2_000_000_000

Arrays = dict[str, np.ndarray]


class Incidental(np.ndarray):
    """A number, a list or a group's array beside a file's main arrays. It is used only if it is asked for by name."""


def check_sizes(path: Path, declared: Iterable[tuple[Iterable[int], int]]) -> None:
    """Each array's shape, and the bytes of one of its values."""
    counts = [(math.prod(map(int, shape)), itemsize) for shape, itemsize in declared]
    if (count := sum(count for count, _ in counts)) > MAX_VALUES:
        raise PostlensError(f"{path} holds {count:,} values, past the limit of {MAX_VALUES:,}. Use a part of the data.")
    if sum(count * itemsize for count, itemsize in counts) > MAX_BYTES:
        raise PostlensError(f"{path} unpacks to over {MAX_BYTES / 1e6:,.0f} MB, which is the limit.")


def from_numpy(path: Path) -> Arrays:
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if not isinstance(loaded, np.lib.npyio.NpzFile):
        check_sizes(path, [(loaded.shape, loaded.itemsize)])
        return {name: loaded[name] for name in loaded.dtype.names} if loaded.dtype.names else {"": loaded}
    with loaded, zipfile.ZipFile(path) as packed:
        check_sizes(path, (_declared(packed, name) for name in packed.namelist() if name.endswith(".npy")))
        return {name: np.asarray(array) for name, array in loaded.items()}


def _declared(packed: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], int]:
    with packed.open(name) as member:
        is_first = np.lib.format.read_magic(member) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(
            member
        )
    return shape, dtype.itemsize


def from_torch(path: Path) -> Arrays:
    import torch

    # NumPy's arrays are often saved beside tensors. These build one, and run nothing.
    arrays = [np.ndarray, np.dtype, np.empty(0).__reduce__()[0], np.float64(0).__reduce__()[0]]
    dtypes = [type(np.dtype(code)) for code in "?bhilqBHILQefdFDU"]
    try:
        with torch.serialization.safe_globals([*arrays, *dtypes]):  # type: ignore[list-item]
            leaves = dict(_leaves(torch.load(path, map_location="cpu", weights_only=True)))
    except pickle.UnpicklingError:
        raise ValueError("pickled objects") from None
    stacks = (leaf if isinstance(leaf, list | tuple) else [leaf] for leaf in leaves.values())
    check_sizes(path, ((_shape(item), 8) for stack in stacks for item in stack))
    found = {}
    for name, leaf in leaves.items():
        try:
            array = as_array(leaf)
        except PostlensError:
            if len(leaves) == 1:
                raise PostlensError(
                    f"{path}: the items of its list have different shapes, so they cannot be stacked."
                ) from None
            array = np.empty(0, object)
        found[name] = array if isinstance(leaf, torch.Tensor) and "/" not in name else array.view(Incidental)
    return found


def _shape(item: Any) -> tuple[int, ...]:
    """Of a tensor, or of lists of equal ones. A list can repeat one item at no cost in the file."""
    if isinstance(item, list | tuple):
        return len(item), *(_shape(item[0]) if item else ())
    return tuple(getattr(item, "shape", ()))


def _leaves(value: Any, name: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items() if depth < 3 else ():
            yield from _leaves(item, f"{name}/{key}" if name else str(key), depth + 1)
    elif value is not None:
        yield name, value


def from_netcdf(path: Path, coordinates: bool) -> Arrays:
    def variables(group: Any) -> Iterator[tuple[str, Any]]:
        yield from ((f"{group.path}/{name}".lstrip("/"), variable) for name, variable in group.variables.items())
        for inner in group.groups.values():
            yield from variables(inner)

    with open_netcdf(path) as dataset:
        every = dict(variables(dataset))
        data = {name: v for name, v in every.items() if coordinates or v.dimensions != (v.name,)} or every
        check_sizes(path, ((variable.shape, 8) for variable in data.values()))
        return _with_groups({name: as_array(variable[...]) for name, variable in data.items()})


def from_hdf5(path: Path, is_matlab: bool = False) -> Arrays:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        datasets: dict[str, Any] = {}
        file.visititems(lambda name, item: datasets.update({name: item} if isinstance(item, h5py.Dataset) else {}))
        # An axis's labels, and MATLAB's own bookkeeping, are no data.
        data = {name: one for name, one in datasets.items() if one.shape is not None and name[0] != "#"}
        data = {name: one for name, one in data.items() if "not a netCDF variable" not in str(one.attrs.get("NAME"))}
        for name, dataset in data.items():
            if dataset.external or dataset.is_virtual:
                raise PostlensError(f"{path}: {name} is kept in other files. Save it in this one.")
            if "MATLAB_sparse" in dataset.parent.attrs:
                raise PostlensError(f"{path}: {dataset.parent.name} is sparse. Save it with full(), or with -v7.")
        check_sizes(path, ((dataset.shape, dataset.dtype.itemsize) for dataset in data.values()))
        found = {name: _values(dataset) for name, dataset in data.items()}
    return _with_groups({name: _from_matlab(array.T) for name, array in found.items()} if is_matlab else found)


def _values(dataset: Any) -> np.ndarray:
    import h5py

    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr()[()], str)
    array = np.asarray(dataset[()])
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array


def from_matlab(path: Path) -> Arrays:
    from scipy import io

    with path.open("rb") as file:
        if io.matlab.matfile_version(file)[0] == 2:  # version 7.3 is HDF5, with each array's axes reversed
            return from_hdf5(path, is_matlab=True)
        check_sizes(path, ((shape, 8) for _, shape, _ in io.whosmat(file)))
        loaded = {name: value for name, value in io.loadmat(file).items() if not name.startswith("__")}

    def fields(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
        if value.dtype.names and value.size == 1:  # a struct
            for field in value.dtype.names:
                yield from fields(f"{name}/{field}", value.flat[0][field])
        elif value.dtype == object and value.size:  # a cell array, of labels or of arrays to stack
            yield name, as_array([_from_matlab(as_array(item)) for item in value.flat])
        else:
            check_sizes(path, [(value.shape, 8)])
            yield name, _from_matlab(as_array(value))

    return _with_groups(dict(field for item in loaded.items() for field in fields(*item)))


def _from_matlab(array: np.ndarray) -> np.ndarray:
    """MATLAB has no vectors or numbers, only matrices with a side of one."""
    return array.squeeze() if array.ndim <= 2 else array


def _with_groups(arrays: Arrays) -> Arrays:
    return {name: array.view(Incidental) if "/" in name or not array.ndim else array for name, array in arrays.items()}
