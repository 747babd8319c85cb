"""The schema of a study's named priors, operators and methods."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from postlens.study.values import (
    Count,
    File,
    Function,
    KeyFault,
    Listed,
    Name,
    Number,
    Numbers,
    NumbersOrFile,
    Positive,
    Section,
    Share,
    Whole,
    Word,
    ones_for_true,
)

Particles = Annotated[Count, Field(ge=2, le=1_000_000)]
Substeps = Annotated[Count, Field(le=1024)]
Size = Annotated[Count, Field(le=10_000_000)]
SolverKind = Annotated[Literal["auto", "grid", "particles"], Word]
Needs = Annotated[list[File], Listed]  # other files that a user's function reads


class Definition(Section):
    kind: Annotated[str, Word]

    def one_of(self, first: str, second: str) -> None:
        if (getattr(self, first) is None) == (getattr(self, second) is None):
            raise KeyFault(first, f"give either {first} or {second}.")


class Prior(Definition):
    extent: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.extent and not self.extent[0] + 1e-6 < self.extent[1]:
            raise KeyFault("extent", "it must be [low, high], with low below high.")
        return self


class Weighted(Prior):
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
    atoms: Numbers

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_components("atoms")
        return self


class Gmm(Weighted):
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


class Gaussian(Prior):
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


class Samples(Prior):
    path: File
    columns: Annotated[list[Name], Listed] | None = None
    label: Name | None = None
    standardise: bool = False
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    encoding: Name | None = None


class Learned(Definition):
    of: Name
    samples: Size = 4096
    seed: Whole = 0
    width: Annotated[Count, Field(le=2048)] = 64
    steps: Annotated[Count, Field(ge=10, le=1_000_000)] = 20_000


class Model(Definition):
    of: Name
    function: Function
    predicts: Annotated[Literal["score", "noise", "x0"], Word]
    needs: Needs = []


class Operator(Definition):
    noise: Annotated[Literal["gaussian", "poisson", "one_bit"], Word] = "gaussian"
    sigma: Annotated[Positive, Field(ge=1e-9)] | None = None
    covariance: NumbersOrFile = None

    @model_validator(mode="after")
    def _noise_is_given(self) -> Self:
        if self.noise == "gaussian":
            self.one_of("sigma", "covariance")
        elif self.covariance is not None or (self.sigma is None) != (self.noise == "poisson"):
            raise KeyFault("sigma", "one_bit noise takes a sigma, and poisson noise takes none.")
        return self


class Affine(Operator):
    gain: Number = 1.0
    shift: Number = 0.0


class Matrix(Operator):
    matrix: NumbersOrFile
    offset: NumbersOrFile = 0.0


class Mask(Operator):
    mask: Annotated[NumbersOrFile, BeforeValidator(ones_for_true)]


class PythonOperator(Operator):
    function: Function
    needs: Needs = []


class Method(Definition):
    particles: Particles | None = None


class Guided(Method):
    solver: SolverKind | None = None
    substeps: Substeps | None = None


class ZetaDps(Guided):
    zeta: Annotated[list[Annotated[Number, Field(ge=0)]], Listed, Field(min_length=1, max_length=100)]
    form: Annotated[Literal["code", "paper", "chung"], Word] = "code"


class Pigdm(Guided):
    form: Annotated[Literal["code", "unit_prior"], Word] = "code"


class PythonGuidance(Guided):
    function: Function
    needs: Needs = []


class Diffpir(Method):
    weight: Positive = 1.0
    fresh: Share = 0.5


class Ddrm(Method):
    eta: Share = 0.85
    eta_b: Share = 1.0


class Daps(Method):
    ode_steps: Annotated[Count, Field(le=1000)] = 5
    langevin_steps: Annotated[Count, Field(le=10_000)] = 100


class PythonSampler(Method):
    function: Function
    follows_posterior: bool = True
    needs: Needs = []


class Trajectory(Definition):
    path: File
    scaling: Annotated[Literal["vp", "ve"], Word] = "vp"
    follows_posterior: bool = True


KINDS: dict[str, dict[str, type[Definition]]] = {
    "priors": {
        "discrete": Discrete,
        "gaussian": Gaussian,
        "gmm": Gmm,
        "samples": Samples,
        "learned": Learned,
        "model": Model,
    },
    "operators": {"affine": Affine, "quadratic": Operator, "matrix": Matrix, "mask": Mask, "python": PythonOperator},
    "methods": {
        "exact": Guided,
        "sigma_dps": Guided,
        "zeta_dps": ZetaDps,
        "pigdm": Pigdm,
        "tmpd": Guided,
        "diffpir": Diffpir,
        "ddrm": Ddrm,
        "daps": Daps,
        "tds": Method,
        "python": PythonGuidance,
        "sampler": PythonSampler,
        "trajectory": Trajectory,
    },
}
