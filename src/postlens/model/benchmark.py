"""The 25-component mixture benchmark of Cardoso et al. (2024), as Boys et al. (2024) run it."""

import numpy as np

from postlens.model.mixture import Mixture
from postlens.model.noise import GaussianNoise
from postlens.model.operators import Affine
from postlens.model.problem import Problem
from postlens.model.schedule import Schedule


def benchmark_problem(d_x: int, d_y: int, sigma: float, schedule: Schedule, rng: np.random.Generator) -> Problem:
    """Means at (8i, 8j, 8i, 8j, …), and a random matrix whose singular values are uniform on (0, 1)."""
    corners = 8.0 * np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3)])
    prior = Mixture.gaussians(np.ones(25), corners[:, np.arange(d_x) % 2], np.ones((1, d_x)))
    left, _, right = np.linalg.svd(rng.standard_normal((d_y, d_x)), full_matrices=False)
    matrix = left * np.sort(rng.random(d_y))[::-1] @ right
    y = matrix @ prior.sample(1, rng)[0] + sigma * rng.standard_normal(d_y)
    return Problem(prior, Affine(matrix, np.zeros(d_y)), GaussianNoise(sigma**2 * np.eye(d_y)), y, schedule)
