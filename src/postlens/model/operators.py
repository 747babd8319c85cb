"""Measurement operators 𝒜, from (K, d) to (K, m)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from postlens.model.arrays import Array, like, namespace, require_finite
from postlens.model.errors import PostlensError
from postlens.model.linear import Affine


class Operator(Protocol):
    def __call__(self, x: Array) -> Array: ...

    def pullback(self, x: Array, u: Array) -> Array:
        """Aᵀ u, where A is the Jacobian at x."""


class Quadratic:
    """x², coordinate by coordinate."""

    def __call__(self, x: Array) -> Array:
        return x * x

    def pullback(self, x: Array, u: Array) -> Array:
        return 2 * x * u


class Magnitude:
    """|x|, coordinate by coordinate."""

    def __call__(self, x: Array) -> Array:
        return abs(x)

    def pullback(self, x: Array, u: Array) -> Array:
        return namespace(x).sign(x) * u


@dataclass(frozen=True)
class TorchOperator:
    """Any torch function. Its Jacobian comes from autograd."""

    function: Callable[[Array], Array]
    name: str
    strict: bool = True  # NaN or infinity is an error

    def __call__(self, x: Array) -> Array:
        import torch

        measured = self.function(torch.as_tensor(x))
        if self.strict and torch.func.debug_unwrap(measured) is measured:  # inside torch.func, values cannot be read
            require_finite(measured, x, f"{self.name} returned NaN or infinity")
        return like(measured, x)

    def pullback(self, x: Array, u: Array) -> Array:
        import torch

        with torch.enable_grad():
            point = torch.as_tensor(x).detach().requires_grad_()
            measured = self(point)
            if not measured.requires_grad:
                raise PostlensError(f"{self.name} has no gradient. Write it in torch operations on its input.")
            return like(torch.autograd.grad(measured, point, like(u, point))[0], x)


@dataclass(frozen=True, eq=False)
class Unstandardised:
    """An operator on the data's own units, applied to standardised points."""

    operator: Operator
    shift: np.ndarray
    scale: np.ndarray

    def __call__(self, x: Array) -> Array:
        return self.operator(self._original(x))

    def pullback(self, x: Array, u: Array) -> Array:
        return self.operator.pullback(self._original(x), u) * like(self.scale, x)

    def _original(self, x: Array) -> Array:
        return like(self.shift, x) + like(self.scale, x) * x


def lenient(operator: Operator) -> Operator:
    """For trying points that may lie outside the operator's domain, where it may then give NaN."""
    if isinstance(operator, Unstandardised):
        return replace(operator, operator=lenient(operator.operator))
    return replace(operator, strict=False) if isinstance(operator, TorchOperator) else operator


def on_standardised(operator: Operator, shift: np.ndarray, scale: np.ndarray) -> Operator:
    if isinstance(operator, Affine):
        return Affine(operator.matrix * scale, operator.matrix @ shift + operator.offset)
    return Unstandardised(operator, shift, scale)
