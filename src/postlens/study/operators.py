"""The kinds of operator that a study may define, each with its noise. Each builds its own objects."""

from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from postlens.files.plugins import checked
from postlens.model import operators
from postlens.model.errors import PostlensError
from postlens.model.noise import GaussianNoise, Noise, OneBitNoise, PoissonNoise
from postlens.options import Definition, KeyFault, Number, Positive, Word
from postlens.study.priors import check_covariances
from postlens.study.values import Function, Needs, NumbersOrFile, array_of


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

    @property
    def is_affine(self) -> bool:
        return self.kind not in ("quadratic", "python")

    def build(self, dimension: int, size: int) -> operators.Operator:
        """`size` is the length of y."""
        raise NotImplementedError

    def build_noise(self, size: int) -> Noise:
        if self.sigma is None:
            return (
                PoissonNoise() if self.noise == "poisson" else GaussianNoise(np.atleast_2d(array_of(self.covariance)))
            )
        return OneBitNoise(self.sigma) if self.noise == "one_bit" else GaussianNoise(self.sigma**2 * np.eye(size))

    def reading_size(self, dimension: int) -> int | None:
        """The length of y, unless only running a user's function would tell."""
        size = None if self.kind == "python" else self.build(dimension, 0)(np.zeros((1, dimension))).size
        if self.covariance is not None:
            covariance = np.atleast_2d(array_of(self.covariance))
            size = size or len(covariance)
            try:
                check_covariances("covariance", covariance, [(size, size)], definite=True)
            except KeyFault as fault:
                raise self._fault(fault.key, str(fault)) from None
        return size

    def _fault(self, key: str, message: str) -> PostlensError:
        return PostlensError(f"operators.{self.name}.{key}: {message}")


class Affine(Operator):
    kind: Literal["affine"]
    gain: Number = 1.0
    shift: Number = 0.0

    def build(self, dimension: int, size: int) -> operators.Operator:
        return operators.Affine(self.gain * np.eye(dimension), np.full(dimension, self.shift))


class Quadratic(Operator):
    kind: Literal["quadratic"]

    def build(self, dimension: int, size: int) -> operators.Operator:
        return operators.Quadratic()


class Matrix(Operator):
    kind: Literal["matrix"]
    matrix: NumbersOrFile
    offset: NumbersOrFile = 0.0

    def build(self, dimension: int, size: int) -> operators.Operator:
        matrix, offset = np.atleast_2d(array_of(self.matrix)), array_of(self.offset).ravel()
        if matrix.shape[1:] != (dimension,):
            raise self._fault("matrix", f"it is shaped {matrix.shape}, but each row needs {dimension} values.")
        if len(offset) not in (1, len(matrix)):
            raise self._fault("offset", f"it has {len(offset)} values, but the matrix has {len(matrix)} rows.")
        return operators.Affine(matrix, offset * np.ones(len(matrix)))


def _ones_for_true(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        return [_ones_for_true(item) for item in value]
    return {"true": 1, "false": 0}.get(str(value).lower(), value)


class Mask(Operator):
    kind: Literal["mask"]
    mask: Annotated[NumbersOrFile, BeforeValidator(_ones_for_true)]

    def build(self, dimension: int, size: int) -> operators.Operator:
        mask = array_of(self.mask).ravel()
        if len(mask) != dimension or not np.isin(mask, (0, 1)).all() or not mask.any():
            raise self._fault("mask", f"give {dimension} values, 1 where x is seen and 0 elsewhere.")
        return operators.Affine(np.eye(dimension)[mask == 1], np.zeros(int(mask.sum())))


class OwnOperator(Operator):
    kind: Literal["python"]
    function: Function
    needs: Needs = []

    def build(self, dimension: int, size: int) -> operators.Operator:
        who = f"The operator {self.name!r}"
        return operators.TorchOperator(partial(checked, self.function.load(self.needs), who, size), who)


AnyOperator = Affine | Quadratic | Matrix | Mask | OwnOperator
