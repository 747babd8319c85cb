"""From a study's definitions to the model's objects."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from postlens.model.errors import PostlensError
from postlens.model.mixture import Mixture
from postlens.model.noise import GaussianNoise, Noise, OneBitNoise, PoissonNoise
from postlens.model.operators import Affine, Operator, Quadratic, TorchOperator
from postlens.model.schedule import Schedule

if TYPE_CHECKING:
    from postlens.files.trajectory import Trajectory

# The readers are imported where they are used, so that the paper's hundreds of jobs start sooner.

Definition = dict[str, Any]
REACHES_NOISE = 0.1  # what may be left of a coordinate at the first time, in units of the noise


@dataclass(frozen=True)
class PriorData:
    mixture: Mixture
    columns: list[str]
    labels: np.ndarray | None  # each component's mode
    standardised: tuple[np.ndarray, np.ndarray] | None = None  # the shift and the scale


def build_prior(prior: Definition, folder: Path) -> PriorData:
    if prior["kind"] == "samples":
        return _empirical(prior, folder)
    centres = {"discrete": "atoms", "gmm": "means", "gaussian": "mean"}[prior["kind"]]
    means = np.array([prior["mean"]] if centres == "mean" else prior[centres], ndmin=1)
    means = means.reshape(len(means), -1)
    count, dimension = means.shape
    full = prior.get("covariances") or prior.get("covariance")
    if full:
        covariances = np.reshape(full, (count, dimension, dimension))
    else:
        variances = np.array(prior.get("variances") or prior.get("variance") or 0.0)
        covariances = np.ones(means.shape) * (variances.reshape(count, -1) if variances.ndim else variances)
    weights = np.array(prior.get("weights") or np.ones(count))
    used = weights > 0
    labels = np.array([f"component {i + 1}" for i in np.flatnonzero(used)])
    columns = ["x"] if dimension == 1 else [f"x{i + 1}" for i in range(dimension)]
    return PriorData(Mixture.gaussians(weights[used], means[used], covariances[used]), columns, labels)


def _empirical(prior: Definition, folder: Path) -> PriorData:
    from postlens.files.samples import read_samples, samples_from_arrays

    source = prior["path"]
    if "object" in source:
        samples = samples_from_arrays(source["object"], "samples", prior["columns"], prior["label"])
    else:
        dialect = {key: prior[key] for key in ("decimal", "header", "encoding")}
        samples = read_samples(folder / source["path"], prior["columns"], prior["label"], **dialect)
    values, standardised = samples.values, None
    if prior["standardise"]:
        standardised = values.mean(0), np.where(np.ptp(values, axis=0) > 0, values.std(0), 1)
        values = (values - standardised[0]) / standardised[1]
    return PriorData(Mixture.atoms(values), samples.columns, samples.labels, standardised)


def scale_warning(prior: Mixture, schedule: Schedule, t_max: float) -> str:
    second_moments = np.einsum("n,nd,nd->d", prior.weights, prior.means, prior.means) + prior.variances.max()
    left = math.sqrt(schedule.alpha_bar(t_max) * second_moments.max())
    if left <= REACHES_NOISE:
        return ""
    return (
        f"the data's scale is too large for the schedule to reach N(0, I): a signal of {left:.2g} is left at "
        f"t = {t_max:g}, so every sampler starts wrong. Standardise the data, or raise beta_max"
    )


def blur_warning(prior: Mixture, schedule: Schedule, readout: float) -> str:
    spread = math.sqrt(np.ptp(prior.means, axis=0).max() ** 2 / 4 + prior.variances.max())
    if spread == 0 or spread > 2 * schedule.noise_level(readout):
        return ""
    return "the noise at the readout time hides errors on the data's scale. Standardise the data, or lower readout"


def array_of(given: Any, folder: Path) -> np.ndarray:
    """Numbers from the study itself, or from the file that it names."""
    if not isinstance(given, dict):
        return np.array(given, dtype=float)
    from postlens.files.binary import finite_numbers
    from postlens.files.samples import read_samples

    if "object" in given:
        return finite_numbers(given["object"], "The array")
    try:
        return read_samples(folder / given["path"]).values
    except PostlensError as doubt:
        # Among samples, 1,0 could be one number, and 0,1 a header. Here the shape is checked, so they can be values.
        try:
            return read_samples(folder / given["path"], decimal=".", header=False).values
        except PostlensError:
            raise doubt from None


def function_of(source: Definition, folder: Path) -> Callable[..., Any]:
    from postlens.files.plugins import load_function

    return source["object"] if "object" in source else load_function(folder / source["path"], source["function"])


def trajectory_of(method: Definition, folder: Path, schedule: Schedule, dimension: int) -> "Trajectory":
    from postlens.files.trajectory import read_trajectory, trajectory_from_arrays

    source = method["path"]
    if "object" in source:
        return trajectory_from_arrays(source["object"], "trajectory", schedule, method["scaling"], dimension)
    return read_trajectory(folder / source["path"], schedule, method["scaling"], dimension)


def build_operator(operator: Definition, name: str, dimension: int, size: int, folder: Path) -> Operator:
    """`size` is the length of y."""
    kind = operator["kind"]
    if kind == "quadratic":
        return Quadratic()
    if kind == "affine":
        return Affine(operator["gain"] * np.eye(dimension), np.full(dimension, operator["shift"]))
    if kind == "python":
        from postlens.files.plugins import checked

        who = f"The operator {name!r}"
        return TorchOperator(partial(checked, function_of(operator["function"], folder), who, size), who)
    if kind == "mask":
        mask = array_of(operator["mask"], folder).ravel()
        if len(mask) != dimension or not np.isin(mask, (0, 1)).all() or not mask.any():
            raise PostlensError(f"operators.{name}.mask: give {dimension} values, 1 where x is seen and 0 elsewhere.")
        return Affine(np.eye(dimension)[mask == 1], np.zeros(int(mask.sum())))
    matrix, offset = (np.atleast_2d(array_of(operator["matrix"], folder)), array_of(operator["offset"], folder).ravel())
    if matrix.shape[1:] != (dimension,):
        raise PostlensError(
            f"operators.{name}.matrix: it is shaped {matrix.shape}, but each row needs {dimension} values."
        )
    if len(offset) not in (1, len(matrix)):
        raise PostlensError(
            f"operators.{name}.offset: it has {len(offset)} values, but the matrix has {len(matrix)} rows."
        )
    return Affine(matrix, offset * np.ones(len(matrix)))


def build_noise(operator: Definition, size: int, folder: Path) -> Noise:
    if operator["noise"] == "poisson":
        return PoissonNoise()
    if operator["noise"] == "one_bit":
        return OneBitNoise(operator["sigma"])
    if operator["covariance"] is None:
        return GaussianNoise(operator["sigma"] ** 2 * np.eye(size))
    return GaussianNoise(np.atleast_2d(array_of(operator["covariance"], folder)))
