"""Results as labelled xarray data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from postlens.files.netcdf import opened_result
from postlens.files.record import Record
from postlens.files.tables import read_table
from postlens.model.errors import PostlensError

FOLDERS = ("densities", "convergence", "steps", "benchmark", "networks")
LARGE = 20_000  # an array with this many values is read only when it is used


def open_folder(root: Path) -> xarray.DataTree:
    files = [path for folder in FOLDERS for path in sorted((root / folder).rglob("*.nc"))]
    nodes = {path.relative_to(root).as_posix().removesuffix(".nc"): _lazily(path) for path in files}
    tables = {path.stem: read_table(path) for path in sorted((root / "tables").glob("*.csv"))}
    if not nodes and not tables:
        raise PostlensError(f"{root} holds no results. It should have the folders densities and tables.")
    return tree(nodes, tables)


def tree(nodes: Mapping[str, xarray.Dataset], tables: Mapping[str, pandas.DataFrame]) -> xarray.DataTree:
    labelled = {path: _labelled(path, dataset) for path, dataset in nodes.items()}
    rows = {f"tables/{name}": xarray.Dataset.from_dataframe(table.rename_axis("row")) for name, table in tables.items()}
    return xarray.DataTree.from_dict(labelled | rows)


def _lazily(path: Path) -> xarray.Dataset:
    with opened_result(path) as dataset:
        variables = {
            name: (
                v.dimensions,
                v[...] if v.size < LARGE else indexing.LazilyIndexedArray(_OnDisk(path, v)),
                v.__dict__,
            )
            for name, v in dataset.variables.items()
        }
        return xarray.Dataset(variables, attrs=dataset.__dict__)


class _OnDisk(BackendArray):
    """Read through our own reader, which holds no file open, takes no lock, and names a damaged file."""

    def __init__(self, path: Path, variable: Any) -> None:
        self.path, self.name, self.shape, self.dtype = (path.resolve(), variable.name, variable.shape, variable.dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        with opened_result(self.path) as dataset:
            return dataset[self.name][...][key]


def _labelled(path: str, dataset: xarray.Dataset) -> xarray.Dataset:
    labels: dict[str, Any] = {}
    if "projection_name" in dataset:
        labels["projection"] = dataset["projection_name"].to_numpy()
    if path.startswith("densities/"):
        prior, operator, y, method, *size = map(unquote, path.split("/")[1:])
        labels |= {"prior": prior, "operator": operator, "y": y.removeprefix("y="), "sampler": method}
        labels |= {"N": int(size[0].removeprefix("N="))} if size else {}
    return dataset.assign_coords(labels)


def diagnosis(reference: Record, laws: Mapping[str, Record], tables: Mapping[str, pandas.DataFrame]) -> xarray.Dataset:
    """One target's verdicts, densities and curves. A sampler has NaN at the times that are not its own.

    The dimension is `sampler`, since xarray's `sel` keeps the keyword `method` for itself.
    """

    def by_sampler(table: pandas.DataFrame, *index: str) -> xarray.Dataset:
        names = [sampler_label(method, size) for method, size in zip(table.method, table.N, strict=True)]
        table = table.drop(columns=["prior", "operator", "y", "method", "N"]).assign(sampler=names)
        return xarray.Dataset.from_dataframe(table.set_index(["sampler", *index]))

    summary = by_sampler(tables["failures"])
    fields = {name: _labelled("", record.to_xarray()) for name, record in laws.items()}
    truth = _labelled("", reference.to_xarray()).rename(density="true_density")
    shared = [name for name in ("true_density", "direction", "data_shift", "data_scale") if name in truth]
    parts: list[xarray.Dataset | xarray.DataArray] = [summary, truth[shared]]
    names = {name: name for name in ("density", "mass_below", "mass_above", "score_error")}
    for name, new_name in (names | {name: f"{name}_t" for name in ("sliced_w1", "sliced_w1_floor")}).items():
        having = [field[name].expand_dims(sampler=[label]) for label, field in fields.items() if name in field]
        parts += [xarray.concat(having, "sampler", join="outer").rename(new_name)] if having else []
    if laws:
        unrounded = np.concatenate([record["t"] for record in laws.values()])
        curves = by_sampler(tables["tv"].assign(t=unrounded).drop(columns="follows_posterior"), "t")
        modes = by_sampler(tables["modes"], "mode").fillna(0)
        parts += [
            curves.rename({name: f"{name}_t" for name in curves}),
            modes["weight"].rename("mode_weight"),
            modes["true_weight"].max("sampler").rename("true_mode_weight"),
        ]
    merged = xarray.merge(parts, join="outer", compat="no_conflicts", combine_attrs="drop")
    return merged.sel(sampler=summary["sampler"]).assign_attrs(reference=reference.attrs["reference"])


def sampler_label(method: str, size: float | None) -> str:
    return method if pandas.isna(size) else f"{method} N={size:.0f}"
