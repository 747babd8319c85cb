"""The kinds of prior that a study may define. Each builds its own object."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray
from pydantic import Field, model_validator

from postlens.files.plugins import checked
from postlens.files.samples import read_samples, samples_from_arrays
from postlens.model.mixture import Mixture
from postlens.model.problem import LearnedPrior, Origin
from postlens.model.progress import Progress
from postlens.model.schedule import Schedule
from postlens.options import Count, Definition, KeyFault, Listed, Number, Numbers, Size, Whole, Word
from postlens.study.values import File, Function, Given, Name, Needs


class TruePrior(Definition):
    extent: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.extent and not self.extent[0] + 1e-6 < self.extent[1]:
            raise KeyFault("extent", "it must be [low, high], with low below high.")
        return self

    def build(self) -> tuple[Mixture, Origin]:
        raise NotImplementedError

    def _mixture(
        self, weights: Any, means: Any, variances: Any = 0.0, covariances: Any = None
    ) -> tuple[Mixture, Origin]:
        means = np.array(means, ndmin=1)
        means = means.reshape(len(means), -1)
        count, dimension = means.shape
        if covariances is None:
            covariances = np.ones(means.shape) * (
                np.reshape(variances, (count, -1)) if np.ndim(variances) else variances
            )
        else:
            covariances = np.reshape(covariances, (count, dimension, dimension))
        weights = np.array(weights or np.ones(count))
        used = weights > 0
        labels = np.array([f"component {i + 1}" for i in np.flatnonzero(used)])
        return Mixture.gaussians(weights[used], means[used], covariances[used]), Origin(self.kind, labels=labels)


class Weighted(TruePrior):
    weights: Annotated[list[Annotated[Number, Field(ge=0)]], Listed] | None = None

    def check_components(self, key: str) -> tuple[int, int]:
        points = np.array(getattr(self, key), ndmin=1)
        if points.ndim > 2:
            raise KeyFault(key, "it must be a list of numbers, or of vectors.")
        if self.weights is not None and len(self.weights) != len(points):
            raise KeyFault("weights", f"it has {len(self.weights)} values, but {key} has {len(points)}. Give one each.")
        if self.weights is not None and not any(self.weights):
            raise KeyFault("weights", "at least one must be above 0.")
        return len(points), points[0].size


def check_covariances(key: str, values: Any, shapes: list[tuple[int, ...]], definite: bool = False) -> None:
    """Variances, or the covariance matrices of a key that is named for them."""
    values = np.array(values)
    if values.shape not in shapes:
        raise KeyFault(key, f"it has the shape {values.shape}, but the lengths of the other keys need {shapes[0]}.")
    if not key.startswith("co"):
        if values.min() < 0:
            raise KeyFault(key, f"{values.min():g} is negative. A variance must be at least 0.")
        return
    rounding = 1e-12 * np.abs(values).max()
    if np.abs(values - values.mT).max() > 1e3 * rounding:
        raise KeyFault(key, "a covariance must be symmetric.")
    if np.linalg.eigvalsh(values).min() < (max(rounding, 1e-24) if definite else -rounding):
        raise KeyFault(key, f"a covariance must be positive {'definite' if definite else 'semi-definite'}.")


class Discrete(Weighted):
    kind: Literal["discrete"]
    atoms: Numbers

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_components("atoms")
        return self

    def build(self) -> tuple[Mixture, Origin]:
        return self._mixture(self.weights, self.atoms)


class Gmm(Weighted):
    kind: Literal["gmm"]
    means: Numbers
    variances: Numbers = None
    covariances: Numbers = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        n, d = self.check_components("means")
        self.one_of("variances", "covariances")
        if self.covariances is None:
            check_covariances("variances", self.variances, [(n,), (n, d), ()])
        else:
            check_covariances("covariances", self.covariances, [(n, d, d)])
        return self

    def build(self) -> tuple[Mixture, Origin]:
        return self._mixture(self.weights, self.means, self.variances, self.covariances)


class Gaussian(TruePrior):
    kind: Literal["gaussian"]
    mean: Annotated[list[Number], Listed, Field(min_length=1)]
    variance: Numbers = None
    covariance: Numbers = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        d = len(self.mean)
        self.one_of("variance", "covariance")
        if self.covariance is None:
            check_covariances("variance", self.variance, [(d,), ()])
        else:
            check_covariances("covariance", self.covariance, [(d, d)])
        return self

    def build(self) -> tuple[Mixture, Origin]:
        return self._mixture(None, [self.mean], self.variance, self.covariance)


class Samples(TruePrior):
    kind: Literal["samples"]
    path: File
    columns: Annotated[list[Name], Listed] | None = None
    label: Name | None = None
    standardise: bool = False
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    encoding: Name | None = None

    def build(self) -> tuple[Mixture, Origin]:
        if isinstance(self.path, Given):
            samples = samples_from_arrays(self.path.object, "samples", self.columns, self.label)
        else:
            dialect = {"decimal": self.decimal, "header": self.header, "encoding": self.encoding}
            samples = read_samples(self.path.location(), self.columns, self.label, **dialect)
        values, units = samples.values, None
        if self.standardise:
            units = values.mean(0), np.where(np.ptp(values, axis=0) > 0, values.std(0), 1)
            values = (values - units[0]) / units[1]
        return Mixture.atoms(values), Origin(self.kind, samples.columns, samples.labels, units)


class Learned(Definition):
    kind: Literal["learned"]
    of: Name
    samples: Size = 4096
    seed: Whole = 0
    width: Annotated[Count, Field(le=2048)] = 64
    steps: Annotated[Count, Field(ge=10, le=1_000_000)] = 20_000

    def train(self, true: TruePrior, schedule: Schedule, t_min: float, seed: int) -> xarray.Dataset:
        from postlens.model.network import train

        prior, rng = true.build()[0], np.random.default_rng(seed)
        samples = (
            rng.permutation(prior.means)[: self.samples] if true.kind == "samples" else prior.sample(self.samples, rng)
        )
        return train(samples, schedule, t_min, self.width, self.steps, seed, Progress(f"Training {self.name}"))

    def build(self, network: xarray.Dataset, schedule: Schedule) -> LearnedPrior:
        from postlens.model.autograd import ModelPrior
        from postlens.model.network import restored

        return ModelPrior(restored(network, schedule), "x0")


class Model(Definition):
    kind: Literal["model"]
    of: Name
    function: Function
    predicts: Annotated[Literal["score", "noise", "x0"], Word]
    needs: Needs = []

    def build(self) -> LearnedPrior:
        from postlens.model.autograd import ModelPrior

        function, who = self.function.load(self.needs), f"The model {self.name!r}"
        return ModelPrior(lambda x, t: checked(function, who, x.shape[1], x.clone(), t, t=t), self.predicts)


AnyPrior = Discrete | Gaussian | Gmm | Samples | Learned | Model
