"""A user's function or deepinv physics as an operator on flat rows, and as a matrix if it is linear."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from postlens.files.plugins import blamed
from postlens.model.bases import Shape
from postlens.model.errors import PostlensError
from postlens.model.layout import Layout
from postlens.model.linear import Affine

SINGLE = 3e-5  # the relative error that is let pass as rounding in single precision
BATCH = 256


class Adapted:
    def __init__(self, function: Callable[..., Any], who: str, shape: Shape, size: int | None) -> None:
        """Without `size`, the length of a real y, the function is run once to learn what it returns."""
        # A deepinv physics adds its noise when it is called, and has the noiseless operator as A.
        self._function = function.A if callable(getattr(function, "A", None)) else function  # type: ignore[attr-defined]
        held = [*function.parameters(), *function.buffers()] if isinstance(function, torch.nn.Module) else []
        self._device, self._dtype = held[0].device if held else None, torch.float64
        self._who, self._shape, self.is_single = who, shape, False
        if size is None:
            result = self._run(torch.zeros((2, math.prod(shape)), dtype=torch.float64))
            self.layout = Layout(tuple(result.shape[1:]) or (1,), None, result.is_complex())
        else:
            self.layout = Layout((size,))

    def _run(self, x: torch.Tensor) -> torch.Tensor:
        images = x.reshape(len(x), *self._shape)
        with blamed(self._who):
            try:
                result = self._function(images.to(self._device, self._dtype))
            except (RuntimeError, TypeError) as error:
                if self._dtype == torch.float32 or not any(
                    word in str(error).lower() for word in ("double", "float64")
                ):
                    raise
                self._dtype = torch.float32  # it holds single-precision weights
                result = self._function(images.to(self._device, self._dtype))
        if not isinstance(result, torch.Tensor):
            raise PostlensError(f"{self._who} returned {type(result).__name__}, where a torch tensor is needed.")
        self.is_single |= result.dtype.to_real() != torch.float64 or self._dtype != torch.float64
        return result

    def __call__(self, x: torch.Tensor) -> torch.Tensor:
        result, wanted = self._run(x), (len(x), *self.layout.shape)
        if result.is_complex() and not self.layout.is_complex:
            raise PostlensError(f"{self._who} returned a complex tensor, but y is real. Give a complex y.")
        if result.shape != wanted and (result.shape, self.layout.shape) != ((len(x),), (1,)):
            raise PostlensError(f"{self._who} returned the shape {tuple(result.shape)}, where {wanted} is needed.")
        return self.layout.flat(result).to(x.device, torch.float64)

    def as_matrix(self) -> Affine:
        """From its values on a basis, which must predict those on images of very different sizes."""
        dimension, rng = math.prod(self._shape), np.random.default_rng(0)
        probes = rng.standard_normal((6, dimension)) * np.array([0.01, 0.01, 1, 1, 30, 30])[:, None]
        measured, offset = self._values(probes), self._values(np.zeros((1, dimension)))[0]
        tolerance = SINGLE * (np.abs(measured).max(1, keepdims=True) + np.abs(offset).max())
        if (np.abs(self._values(probes) - measured) > tolerance).any():
            raise PostlensError(f"{self._who} is random: it gave two results for one x. It must add no noise itself.")
        units = (np.eye(min(BATCH, dimension - start), dimension, start) for start in range(0, dimension, BATCH))
        matrix = (np.concatenate(list(map(self._values, units))) - offset).T
        error = np.abs(probes @ matrix.T + offset - measured)
        if (error > tolerance).any():
            raise PostlensError(
                f"{self._who} is not linear: the matrix of its values on single pixels is off by "
                f"{SINGLE * (error / (tolerance + 1e-300)).max():.2g} of its result on a random image. "
                "It may clamp, or couple the images of a batch. Mend that, or leave out linear: true."
            )
        return Affine(np.ascontiguousarray(matrix), offset, 1e-6 if self.is_single else Affine.cutoff)

    def _values(self, x: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            values = self(torch.tensor(x)).numpy()
        if not np.isfinite(values).all():
            raise PostlensError(f"{self._who} is not linear: it returned NaN or infinity.")
        return values
