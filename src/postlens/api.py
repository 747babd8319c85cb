"""The Python API. docs/python.md has an example of each function."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas
import xarray

from postlens.diagnostics.alone import judge_samples
from postlens.diagnostics.diagnosis import Diagnostician, undiagnosed
from postlens.diagnostics.laws import sampler_law
from postlens.diagnostics.references import fsr_law, reference_law
from postlens.diagnostics.sample_size import distrust, sample_size
from postlens.diagnostics.steps import step_check
from postlens.diagnostics.tables import side_by_side
from postlens.files.ends import end_from_arrays
from postlens.files.results import open_folder
from postlens.model.errors import PostlensError, PostlensWarning
from postlens.model.problem import Problem
from postlens.reference.posterior import Posterior
from postlens.reference.truth import Truth
from postlens.study.load import load_study, make_study
from postlens.study.single import AnyMethod, OneProblem
from postlens.study.target import Target
from postlens.study.values import as_array

if TYPE_CHECKING:
    from postlens.interface.problem import InverseProblem


def problem(
    prior: Any,
    operator: Any,
    y: Any,
    *,
    sigma: float | None = None,
    covariance: Any = None,
    labels: Any = None,
    standardise: bool = False,
    **settings: Any,
) -> "InverseProblem":
    """An inverse problem, as a guidance or a sampler is given it. See `diagnose` for the arguments' forms."""
    from postlens.interface.problem import InverseProblem

    one = OneProblem(prior, operator, y, sigma, covariance, ["exact"], None, labels, standardise, settings)
    return InverseProblem(_as_sampled(one.study(Path.cwd())[0].targets[0]).problem)


def judge(
    problem: "InverseProblem",
    samples: Any,
    *,
    log_weights: Any = None,
    runs: Any = None,
    empirical: bool | None = None,
    seed: int = 0,
) -> xarray.Dataset:
    """The verdict on a sampler's final samples, shaped (K, *problem.shape), which stand for x₀.

    runs: for a sampler that resamples, a label for each sample that says which independent run it came from.
    empirical: under a prior of samples, whether the sampler used those very samples. By default its samples tell.
    """
    flat = _flat(problem)
    logs, labels = (None if one is None else as_array(one) for one in (log_weights, runs))
    found = judge_samples(
        flat,
        problem.posterior,
        end_from_arrays(as_array(samples), logs, labels, flat.prior.dimension, flat.origin.shape),
        empirical,
        seed,
    )
    if logs is not None and labels is None:
        caveat = "the samples are taken as independent, so if the sampler resamples, pass several runs"
        found["note"] = "; ".join(filter(None, [found["note"].item(), caveat]))
    if not found["trusted"]:
        warnings.warn(found["note"].item(), PostlensWarning, 2)
    return found


def diagnose(
    prior: Any,
    operator: Any,
    y: Any,
    *,
    sigma: float | None = None,
    covariance: Any = None,
    methods: Sequence[AnyMethod] | Mapping[str, AnyMethod] | None = None,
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
    one = OneProblem(prior, operator, y, sigma, covariance, methods, trajectory, labels, standardise, settings)
    study = one.study(Path.cwd())[0]
    target = study.targets[0]
    truth = _as_sampled(target)
    reference, law_of = reference_law(truth), cache(lambda name: sampler_law(truth, study.trial(target, name)))
    diagnosis, laws, diagnoses = Diagnostician(truth, reference, law_of("exact"), target.seed("diagnosis")), {}, {}
    for entrant in study.entrants(target):
        name, size, label = entrant.method, entrant.N, entrant.label
        if not entrant.obstacle:
            law = laws[label] = fsr_law(truth, size, target.seed("fsr", size)) if size else law_of(name)
            ladder = [] if size else study.ladder(target, name)
            diagnoses[label] = diagnosis(
                law, entrant.conduct, step_check(truth, study.trial(target, name), law, ladder) if ladder else None
            )
        elif entrant.is_listed:
            diagnoses[label] = undiagnosed("not applicable", entrant.obstacle)
    for note in dict.fromkeys(found["note"].item() for found in diagnoses.values() if not found.get("trusted", True)):
        warnings.warn(note, PostlensWarning, 2)
    return side_by_side(reference, laws, diagnoses)


def posterior(
    prior: Any,
    operator: Any = None,
    y: Any = None,
    *,
    sigma: float | None = None,
    covariance: Any = None,
    **settings: Any,
) -> Posterior:
    """The true posterior at every diffusion time, or FSR's if `prior` is samples. See `diagnose` for their forms.

    It also takes a problem alone.
    """
    if operator is None:
        flat = _flat(prior)
        truth = prior.posterior
    else:
        one = OneProblem(
            prior, operator, y, sigma, covariance, ["exact"], None, settings.pop("labels", None), settings=settings
        )
        whole = one.study(Path.cwd())[0].targets[0].truth()
        flat, truth = whole.problem, whole.posterior
    if note := distrust(truth.ess):
        warnings.warn(note, PostlensWarning, 2)
    return replace(truth, shape=flat.origin.shape)


def plan(study: str | os.PathLike[str] | Mapping[str, Any] | None = None, *, t: float, tv: float) -> xarray.Dataset:
    """For each target of a study (by default the paper's), the N that gives FSR a mean TV error of `tv` at `t`."""
    loaded = (
        make_study(dict(study), Path.cwd())
        if isinstance(study, Mapping)
        else load_study(Path(study) if study else None)
    )
    if not 1e-6 <= t <= 1 or not 1e-9 <= tv < 1:
        raise PostlensError(f"t must lie in (0, 1] and tv in (0, 1), but they are {t} and {tv}.")
    rows = []
    for target in loaded.targets:
        size, ess, doubt = sample_size(target.truth(), float(t), tv)
        if doubt:
            warnings.warn(f"{target.names}: {doubt}.", PostlensWarning, 2)
        rows.append((*target.names, float(t), size, ess, not doubt))
    table = pandas.DataFrame(rows, columns=["prior", "operator", "y", "t", "N", "ess", "trusted"])
    return xarray.Dataset.from_dataframe(table.rename_axis("target"))


def open_results(folder: str | os.PathLike[str] = "results") -> xarray.DataTree:
    """A results folder or an unpacked archive, as a tree with a node for each NetCDF file and each table."""
    return open_folder(Path(folder))


def _as_sampled(target: Target) -> Truth:
    return target.as_sampled(target.training.run() if target.training else None)


def _flat(problem: Any) -> Problem:
    if not isinstance(getattr(problem, "flat", None), Problem):
        raise PostlensError(f"problem must come from postlens.problem(...), but it is a {type(problem).__name__}.")
    return problem.flat
