"""The orthonormal bases in which whitened residuals are looked at, with a name for each direction and each band."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from postlens.diagnostics.end.chart import Residuals
from postlens.model.operators import Affine
from postlens.model.problem import Problem


class View(NamedTuple):
    values: np.ndarray  # (K, d)
    name: Callable[[int], str]  # of a column
    bands: dict[str, np.ndarray] = {}  # sets of columns, which must be uncorrelated


class Views:
    def __init__(self, problem: Problem) -> None:
        self.columns, self.dimension = problem.columns, problem.prior.dimension
        self._singular, self._rank = None, 0
        if isinstance(problem.operator, Affine) and self.dimension > 1:
            _, gains, self._singular = np.linalg.svd(problem.operator.matrix)
            self._rank = int((gains > 1e-10 * gains.max()).sum())

    def __call__(self, residuals: Residuals) -> Iterator[tuple[str, View]]:
        (white, principal, marginal), d, columns = residuals, self.dimension, self.columns
        index = np.arange(d)
        if d == 1:
            yield "white", View(white, lambda j: "")
            return
        if principal is white:
            yield "white", View(white, columns.__getitem__, {"all directions": index >= 0})
        else:
            yield "marginal", View(marginal, columns.__getitem__)
            yield "white", View(white, lambda j: f"{columns[j]}, given the rest", {"all directions": index >= 0})
            bands = _halves(index / d, "the posterior's tightest directions", "the posterior's widest directions")
            yield "principal", View(principal, lambda j: f"the posterior's principal axis {d - j}", bands)
        if self._singular is not None:
            rank = self._rank
            bands = (
                {"the seen directions": index < rank, "the unseen directions": index >= rank} if 0 < rank < d else {}
            )
            yield (
                "singular",
                View(
                    white @ self._singular.T, lambda j: "a seen direction" if j < rank else "an unseen direction", bands
                ),
            )
        if d >= 8:
            yield "cosine", _frequencies(fft.dct(white, norm="ortho"), index / d)
        if d >= 16 and (side := math.isqrt(d)) ** 2 == d:  # it may be a square image
            values = fft.dctn(white.reshape(-1, side, side), axes=(1, 2), norm="ortho").reshape(-1, d)
            yield "image", _frequencies(values, np.hypot(*np.divmod(index, side)).argsort(kind="stable").argsort() / d)


def _frequencies(values: np.ndarray, rank: np.ndarray) -> View:
    """`rank` runs from 0 at the lowest frequency to 1 at the highest."""
    return View(
        values,
        lambda j: f"a {'coarse' if rank[j] < 0.5 else 'fine'} pattern",
        _halves(rank, "the coarse scales", "the fine scales"),
    )


def _halves(rank: np.ndarray, low: str, high: str) -> dict[str, np.ndarray]:
    """The lower and the upper half, and the outermost eighth of each."""
    bands = {
        low: rank < 1 / 2,
        high: rank >= 1 / 2,
        f"the extreme of {low}": rank < 1 / 8,
        f"the extreme of {high}": rank >= 7 / 8,
    }
    return {name: band for name, band in bands.items() if band.sum() > 1}
