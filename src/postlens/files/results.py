"""Results as labelled xarray data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas
import xarray

from postlens.files.netcdf import check_version
from postlens.files.record import Record
from postlens.files.tables import read_table
from postlens.model.errors import PostlensError

FOLDERS = ("densities", "convergence", "steps", "benchmark", "networks")


def open_folder(root: Path) -> xarray.DataTree:
    """Arrays are read from the disk only when they are used."""
    files = [path for folder in FOLDERS for path in sorted((root / folder).rglob("*.nc"))]
    nodes = {path.relative_to(root).as_posix().removesuffix(".nc"): _lazily(path) for path in files}
    tables = {path.stem: read_table(path) for path in sorted((root / "tables").glob("*.csv"))}
    if not nodes and not tables:
        raise PostlensError(f"{root} holds no results. It should have the folders densities and tables.")
    return tree(nodes, tables)


def tree(nodes: Mapping[str, xarray.Dataset], tables: Mapping[str, pandas.DataFrame]) -> xarray.DataTree:
    labelled = {path: _labelled(path, dataset) for path, dataset in nodes.items()}
    rows = {
        f"tables/{name}": xarray.Dataset.from_dataframe(table.rename_axis("row"))
        for name, table in tables.items()
    }
    return xarray.DataTree.from_dict(labelled | rows)


def _lazily(path: Path) -> xarray.Dataset:
    try:
        dataset = xarray.open_dataset(path, engine="netcdf4")
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        raise PostlensError(f"{path} is damaged ({error}). Delete it, and run the study again.") from None
    dataset.close()  # xarray opens it again when it must, and hundreds of open files would pass the limit
    check_version(dataset.attrs.get("format_version"), path)
    return dataset


def _labelled(path: str, dataset: xarray.Dataset) -> xarray.Dataset:
    labels: dict[str, Any] = {}
    if "projection_name" in dataset:
        labels["projection"] = dataset["projection_name"].to_numpy()
    if path.startswith("densities/"):
        prior, operator, y, method, *size = map(unquote, path.split("/")[1:])
        labels |= {"prior": prior, "operator": operator, "y": y.removeprefix("y="), "method": method}
        labels |= {"N": int(size[0].removeprefix("N="))} if size else {}
    return dataset.assign_coords(labels)


def diagnosis(
    reference: Record, laws: Mapping[str, Record], tables: Mapping[str, pandas.DataFrame]
) -> xarray.Dataset:
    """One target's verdicts along `method`, with its densities and curves. A method has NaN at times not its own."""

    def by_method(name: str, *index: str) -> xarray.Dataset:
        table = tables[name]
        if "N" in table:
            table = table.assign(
                method=table.method + table.N.map(lambda n: f" N={n:.0f}" if n == n else "").astype(str)
            )
        table = table.drop(columns=["prior", "operator", "y", "N"], errors="ignore").set_index(
            ["method", *index]
        )
        return xarray.Dataset.from_dataframe(table)

    summary = by_method("failures")
    fields = {
        name: _labelled("", record.to_xarray()) for name, record in {**laws, "(truth)": reference}.items()
    }
    truth = fields.pop("(truth)")
    parts = [summary, truth["density"].rename("true_density")]
    for name in ("density", "mass_below", "mass_above", "score_error", "sliced_w1", "sliced_w1_floor"):
        having = [
            field[name].expand_dims(method=[method]) for method, field in fields.items() if name in field
        ]
        parts += [xarray.concat(having, "method", join="outer")] if having else []
    if laws:
        curves = tables["tv"].assign(t=np.concatenate([record["t"] for record in laws.values()]))  # unrounded
        tables = {**tables, "tv": curves.drop(columns="follows_posterior")}
        over_time, modes = by_method("tv", "t"), by_method("modes", "mode").fillna(0)
        parts += [over_time.rename({name: f"{name}_t" for name in over_time})]
        parts += [
            modes[["weight"]].rename(weight="mode_weight"),
            modes["true_weight"].max("method").rename("true_mode_weight"),
        ]
    merged = xarray.merge(parts, join="outer", compat="no_conflicts", combine_attrs="drop")
    return merged.sel(method=summary["method"]).assign_attrs(reference=reference.attrs["reference"])
