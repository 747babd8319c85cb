"""The Python API. docs/python.md has an example of each function."""

import io
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import xarray

from postlens.diagnostics.sample_size import distrust
from postlens.files import results
from postlens.files.tables import COLUMNS, read_table, table_text
from postlens.model.arrays import to_numpy
from postlens.model.errors import PostlensError, PostlensWarning
from postlens.reference.posterior import Posterior
from postlens.study import single
from postlens.study.experiment import Experiment
from postlens.study.job import Job, MemoryStore
from postlens.study.load import load_study, make_study
from postlens.study.plan import Plan
from postlens.study.planning import sample_sizes
from postlens.study.run import run_job
from postlens.study.values import Given

Method = Callable[..., Any] | Mapping[str, Any] | str


def diagnose(
    prior: Any,
    operator: Any,
    y: Any,
    *,
    sigma: float | None = None,
    covariance: Any = None,
    methods: Sequence[Method] | Mapping[str, Method] | None = None,
    trajectory: Any = None,
    labels: Any = None,
    standardise: bool = False,
    **settings: Any,
) -> xarray.Dataset:
    """Judges samplers on one problem, in this process, and writes no files.

    prior: samples (an array, a tensor, a data frame or a file), a named prior, or a study's definition.
    operator: a matrix, a torch function, a named operator, or a study's definition.
    methods: names and guidance functions, or a mapping from new names to those or to definitions.
    trajectory: a file, or a mapping with `t` and `x`, in the variance-preserving scaling.
    settings: a study's settings, such as `grid`, `solver` and `seed`.
    """
    given = _study(prior, operator, y, sigma, covariance, _methods(methods, trajectory), labels, standardise, settings)
    study = make_study(given, Path.cwd())
    single.shorten_sweep(given, study)
    jobs, store = Plan(study), MemoryStore()
    diagnosis = jobs.diagnosis(jobs.targets[0])

    def compute(job: Job) -> None:
        if job.outputs[0] not in store.records:
            for need in job.needs.values():
                compute(need)
            run_job(job, store)

    compute(diagnosis)
    for note in dict.fromkeys(row["note"] for row in store.tables["failures"] if not row.get("trusted", True)):
        warnings.warn(note, PostlensWarning, 2)
    laws = {
        results.sampler_label(c["method"], c["N"]): diagnosis.needs.get(c["key"]) for c in diagnosis.spec["columns"]
    }
    tables = {name: _frame(name, rows) for name, rows in store.tables.items()}
    reference = store.load(diagnosis.needs["reference"])
    return results.diagnosis(reference, {name: store.load(job) for name, job in laws.items() if job}, tables)


def posterior(
    prior: Any, operator: Any, y: Any, *, sigma: float | None = None, covariance: Any = None, **settings: Any
) -> Posterior:
    """The true posterior at every diffusion time, or FSR's if `prior` is samples. See `diagnose` for their forms."""
    jobs = Plan(
        make_study(_study(prior, operator, y, sigma, covariance, {"exact": None}, None, False, settings), Path.cwd())
    )
    truth = Experiment(jobs.reference(jobs.targets[0]).spec, jobs.folder).posterior
    if note := distrust(truth.ess):
        warnings.warn(note, PostlensWarning, 2)
    return truth


def plan(study: str | os.PathLike[str] | Mapping[str, Any] | None = None, *, t: float, tv: float) -> xarray.Dataset:
    """For each target of a study (by default the paper's), the N that gives FSR a mean TV error of `tv` at `t`."""
    loaded = (
        make_study(dict(study), Path.cwd())
        if isinstance(study, Mapping)
        else load_study(Path(study) if study else None)
    )
    return xarray.Dataset.from_dataframe(pandas.DataFrame(sample_sizes(loaded, float(t), tv)).rename_axis("target"))


def open_results(folder: str | os.PathLike[str] = "results") -> xarray.DataTree:
    """A results folder or an unpacked archive, as a tree with a node for each NetCDF file and each table."""
    return results.open_folder(Path(folder))


def _frame(table: str, rows: list[dict[str, Any]]) -> pandas.DataFrame:
    """Through the text of the CSV file, so that the API and the workflow give the same table."""
    return read_table(io.BytesIO(table_text(COLUMNS[table], rows).encode()))


def _array(value: Any) -> np.ndarray:
    try:
        return to_numpy(value) if hasattr(value, "detach") else np.asarray(value)
    except ValueError:
        raise PostlensError("An array's rows have different lengths.") from None


def _in_memory(definition: Mapping[str, Any]) -> dict[str, Any]:
    """A definition may hold a function where a study file would name one."""
    paths = {key: os.fspath(value) for key, value in definition.items() if isinstance(value, os.PathLike)}
    return {key: Given(value) if callable(value) else value for key, value in definition.items()} | paths


def _study(
    prior: Any,
    operator: Any,
    y: Any,
    sigma: Any,
    covariance: Any,
    methods: Any,
    labels: Any,
    standardise: bool,
    settings: Any,
) -> dict[str, Any]:
    if isinstance(prior, Mapping):
        prior = _in_memory(prior)
    elif isinstance(prior, str) and not Path(prior).suffix:
        prior = single.paper_definition("priors", prior)
    elif isinstance(prior, str | os.PathLike):
        prior = {"kind": "samples", "path": os.fspath(prior), "label": labels}
    else:
        is_frame = isinstance(prior, pandas.DataFrame)
        arrays = {str(name): _array(prior[name]) for name in prior} if is_frame else {"": _array(prior)}
        prior = {"kind": "samples", "columns": list(arrays) if is_frame else None, "path": Given(arrays)}
        if isinstance(labels, str):  # a column of the frame
            prior |= {"label": labels, "columns": [name for name in arrays if name != labels]}
        elif labels is not None:
            arrays["(label)"], prior["label"] = _array(labels), "(label)"
    prior |= {"standardise": True} if standardise else {}

    if isinstance(operator, Mapping):
        operator = _in_memory(operator)
    elif isinstance(operator, str):
        operator = single.paper_definition("operators", operator)
    elif callable(operator):
        operator = {"kind": "python", "function": Given(operator)}
    else:
        operator = {"kind": "matrix", "matrix": Given(_array(operator))}
    noise = {"sigma": sigma, "covariance": None if covariance is None else Given(_array(covariance))}
    return single.single_study(
        ("prior", prior), ("operator", single.with_noise(operator, noise)), _array(y), methods, settings
    )


def _methods(methods: Sequence[Method] | Mapping[str, Method] | None, trajectory: Any) -> dict[str, Any]:
    if methods is None:
        methods = single.USUAL_METHODS if trajectory is None else ["exact"]
    if not isinstance(methods, Mapping):
        listed = [methods] if isinstance(methods, str) or callable(methods) else methods
        methods = {
            m if isinstance(m, str) else getattr(m, "__name__", f"method{i + 1}"): m for i, m in enumerate(listed)
        }
        if len(methods) < len(listed):
            raise PostlensError("methods: two have the same name. Pass a mapping from names to methods.")
    defined: dict[str, Any] = {}
    for name, method in methods.items():
        if isinstance(method, str):
            defined[name] = None if method == name else single.paper_definition("methods", method)
        else:
            defined[name] = _in_memory(
                method if isinstance(method, Mapping) else {"kind": "python", "function": method}
            )
    if trajectory is not None:
        arrays = getattr(trajectory, "variables", trajectory)  # an xarray dataset's, with its coordinates
        if not isinstance(arrays, Mapping | str | os.PathLike):
            raise PostlensError("trajectory: give a file, or a dict with the keys t and x.")
        source = Given({k: _array(v) for k, v in arrays.items()}) if isinstance(arrays, Mapping) else os.fspath(arrays)
        defined["trajectory"] = {"kind": "trajectory", "path": source}
    return defined
