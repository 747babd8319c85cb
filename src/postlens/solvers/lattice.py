"""A smooth density held as masses on a window of equal cells, with a parabola in each."""

import math

import numpy as np

GAUSS_NODES = np.array([-1, 1]) / math.sqrt(12)  # the two-point rule on a cell of unit width
THIN = 1e-11  # outer cells with less mass are merged into the window's ends


class Lattice:
    """B densities on the cells centred at h · (first + i).

    At ξ ∈ [−½, ½] within a cell, the mass per cell is mass + slope · ξ + curve · (ξ² − 1/12).
    """

    def __init__(self, h: float, first: int, mass: np.ndarray) -> None:
        self.h, self.first, self.mass = h, first, mass
        self.centres = h * np.arange(first, first + mass.shape[1])
        slope, curve = np.zeros((2, *mass.shape))
        slope[:, 1:-1] = (mass[:, 2:] - mass[:, :-2]) / 2
        curve[:, 1:-1] = slope[:, 1:-1] - (mass[:, 1:-1] - mass[:, :-2])
        # Far out in a tail, a parabola is flattened until it is nowhere negative. Its mass is unchanged.
        flatten = mass / np.maximum(np.abs(slope) / 2 + np.abs(curve) / 6, np.maximum(mass, 1e-300))
        self.slope, self.curve = slope * flatten, curve * flatten

    @classmethod
    def standard_normal(cls, h: float, rows: int) -> "Lattice":
        reach = math.ceil(8 / h)
        cdf = [math.erf((i - 0.5) * h / math.sqrt(2)) / 2 for i in range(-reach, reach + 2)]
        return cls.trimmed(h, -reach, np.tile(np.diff(cdf), (rows, 1)))

    @classmethod
    def trimmed(cls, h: float, first: int, mass: np.ndarray) -> "Lattice":
        """The window that holds the mass. None is dropped."""
        occupied = np.flatnonzero(mass.max(0) > THIN)
        start, stop = (occupied[0], occupied[-1] + 1) if len(occupied) else (0, 1)
        stop = max(stop, start + 5)  # the least that a fourth difference needs
        mass[:, start] += mass[:, :start].sum(1)
        mass[:, start:stop][:, -1] += mass[:, stop:].sum(1)
        return cls(h, first + start, mass[:, start:stop])

    def gauss_points(self) -> tuple[np.ndarray, np.ndarray]:
        """Two points a cell, all the left ones first, and their weights."""
        x = (self.centres + self.h * GAUSS_NODES[:, None]).ravel()
        weights = self.mass[:, None] / 2 + self.slope[:, None] * (GAUSS_NODES[:, None] / 2)
        return x, weights.reshape(len(weights), -1)

    def split_points(self, cells: np.ndarray, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for some of the cells, each split into its number of equal pieces."""
        cell, count = np.repeat(cells, pieces), np.repeat(pieces, pieces)
        piece = np.arange(len(cell)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        xi = (piece + (0.5 + GAUSS_NODES[:, None])) / count - 0.5
        mass, slope, curve = (part.take(cell, 1)[:, None] for part in (self.mass, self.slope, self.curve))
        weights = (mass + slope * xi + curve * (xi * xi - 1 / 12)) * (0.5 / count)
        return (self.centres[cell] + self.h * xi).ravel(), weights.reshape(len(weights), -1)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """The mass below each x."""
        count = len(self.centres)
        position = np.minimum(np.maximum(x / self.h - (self.first - 0.5), 0), count)
        cell = np.minimum(position.astype(np.intp), count - 1)
        f = position - cell
        parts = (self.mass.cumsum(1), self.mass, self.slope, self.curve)
        through, mass, slope, curve = (part.take(cell, 1) for part in parts)
        return through + (f - 1) * (mass + (f / 2) * slope + (f * (f - 0.5) / 3) * curve)

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The total mass, and the mean and standard deviation within it."""
        total = self.mass.sum(1)
        some = np.where(total > 0, total, np.nan)
        mean = self.mass @ self.centres / some
        variance = self.mass @ self.centres**2 / some - mean**2 - self.h**2 / 12  # Sheppard's correction
        return total, mean, np.sqrt(np.abs(variance))
