"""The law of a guided chain in one dimension, with no particles and so no noise.

A step moves each point by its drift, and then blurs it by a Gaussian of variance β Δt. The blurred density is
smooth on the scale of that Gaussian, so a lattice of a few cells per standard deviation holds it, wherever
the mass has gone. Only the move can be rough, and cells are split where it is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np

from postlens.model.chain import Chain
from postlens.model.errors import PostlensError
from postlens.model.law import Cells, Law, deposit
from postlens.model.problem import Problem
from postlens.solvers.lattice import GAUSS_NODES, Lattice

MAX_CELLS = 2**24


def solve_on_grid(chain: Chain, problem: Problem, times: np.ndarray, cells: Cells, resolution: int = 4) -> Law:
    """The chain's law at each of `times`, started from N(0, 1) at the last.

    The law has a leading axis: a guidance may return (B, K, 1) to run a sweep of B chains at once.
    `resolution` is the lattice's cells per standard deviation of a step; every tolerance follows it.
    """

    def move(x: np.ndarray, t: float, variance: float) -> np.ndarray:
        moved = chain.move(x[:, None], t, variance, problem).reshape(-1, len(x))
        farthest = np.abs(moved).max()
        if math.isnan(farthest):
            raise PostlensError(f"The drift is NaN at t = {t:.4g}.")
        return moved if farthest < cells.horizon else np.clip(moved, -cells.horizon, cells.horizon)

    falling = times[::-1].tolist()
    t, variance = next(chain.steps(falling[0], falling[1], problem))
    rows = len(move(np.zeros(1), t, variance))
    lattice = Lattice.standard_normal(min(math.sqrt(variance), 0.25) / resolution, rows)
    diverged = np.zeros((rows, 2))  # downwards and upwards
    edges = cells.edges
    states = [(lattice.cdf(edges), *lattice.moments(), diverged)]
    for start, end in pairwise(falling):
        for t, variance in chain.steps(start, end, problem):
            step = _Step(partial(move, t=t, variance=variance), math.sqrt(variance), resolution)
            x, weights = step.transport(lattice)
            if np.abs(x).max() >= cells.horizon:
                gone = np.abs(x) >= cells.horizon
                diverged = diverged + np.stack([(weights * (gone & way)).sum(1) for way in (x < 0, x > 0)], 1)
                x, weights = np.where(gone, 0, x), np.where(gone, 0, weights)
            lattice = step.blur(x, weights)
        states.append((lattice.cdf(edges), *lattice.moments(), diverged))

    cdf, total, mean, std, lost = (np.stack(part[::-1], axis=1) for part in zip(*states, strict=True))
    mass = np.diff(cdf, prepend=0, append=total[..., None])
    mass[..., [0, -1]] += lost
    return Law(times, np.abs(mass), mean, std, lost.sum(-1))  # rounding leaves ±1e-16 in empty cells


@dataclass(frozen=True)
class _Step:
    move: Callable[[np.ndarray], np.ndarray]
    std: float
    resolution: int

    def transport(self, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
        """Weighted points, each (B, K), that stand for the moved density."""
        x, weights = lattice.gauss_points()
        moved = self.move(x)
        pieces = self._pieces(moved, lattice.mass)
        rough = np.flatnonzero(pieces > 1)
        if not len(rough):
            return moved, weights
        x, fine_weights = lattice.split_points(rough, np.ceil(pieces[rough]).astype(np.intp))
        weights.reshape(len(weights), 2, -1)[:, :, rough] = 0
        return np.hstack([moved, self.move(x)]), np.hstack([weights, fine_weights])

    def _pieces(self, moved: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """How many pieces each cell must be split into."""
        care = self.resolution / 4
        left, right = moved[:, : mass.shape[1]], moved[:, mass.shape[1] :]
        # A stretched cell needs points that land about a standard deviation apart, or they leave a comb.
        stretch = np.abs(right - left) * (0.6 * care / (GAUSS_NODES[1] - GAUSS_NODES[0]) / self.std)
        pieces = np.minimum(stretch, mass * (1e6 * care**2))
        # A jump or a sharp bend, found by a fourth difference, misplaces the mass of the piece that holds it.
        bend = np.abs(np.convolve((left + right).ravel(), _FOURTH_DIFFERENCE, "same"))
        bend[1:-1] = np.maximum(bend[1:-1], np.minimum(bend[:-2], bend[2:]))  # a jump mid-cell cancels there
        bend = bend.reshape(mass.shape)
        bend[:, :2] = bend[:, -2:] = 0
        misplaced = mass * np.minimum(bend * (0.5 / self.std), 4)
        pieces += np.minimum(misplaced * (2e3 * care**2), 24 * care)
        return np.minimum(pieces.max(0), 4096 * care)

    def blur(self, x: np.ndarray, weights: np.ndarray) -> Lattice:
        h = self.std / self.resolution
        kernel = _gaussian_kernel(self.resolution)
        position = x / h
        node = np.rint(position)
        pad = len(kernel) // 2 + 2
        first = int(node.min()) - pad
        rows, size = len(x), int(node.max()) + pad + 1 - first
        if rows * size > MAX_CELLS:
            raise PostlensError(
                "The sampler's mass is spread too far for the grid solver. "
                "Standardise the data, or set solver: {kind: particles}."
            )
        index = node.astype(np.intp) + (size * np.arange(rows) - first)[:, None]
        sharp = deposit(index.ravel(), (position - node).ravel(), weights.ravel(), rows * size)
        return Lattice.trimmed(h, first, np.convolve(sharp, kernel, "same").reshape(rows, size))


_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])


@cache
def _gaussian_kernel(std: int) -> np.ndarray:
    """In cells. Its variance is less the spline's, and plus that of averaging over a cell."""
    offsets = np.arange(-7 * std, 7 * std + 1)
    kernel = np.exp(-(offsets**2) / (2 * (std**2 - 1 / 4 + 1 / 12)))
    return kernel / kernel.sum()
