"""A posterior's density on a line, with no noise at all."""

import numpy as np
from scipy.special import logsumexp

from postlens.model.mixture import Mixture
from postlens.model.problem import Problem
from postlens.reference.field import without_negligible
from postlens.reference.posterior import Posterior

POINTS = 8192  # at least


def density_on_a_line(problem: Problem, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Ascending points that resolve the density, and its values there as a share of its peak. The prior has no atom."""
    given_y = without_negligible(posterior.given_y)
    if posterior.kind == "quadrature":  # its nodes are where the mass is
        knots = np.unique(given_y.means)
    else:
        knots = np.unique(given_y.means + np.sqrt(given_y.variances) * np.linspace(-9, 9, 73))
    x = np.interp(np.linspace(0, len(knots) - 1, max(POINTS, 4 * len(knots))), np.arange(len(knots)), knots)
    if posterior.kind == "quadrature":
        logs = _log_density(problem.prior, x) + problem.fit(x[:, None])
    else:
        logs = _log_density(given_y, x)
    return x, np.exp(logs - logs.max())


def _log_density(line: Mixture, x: np.ndarray) -> np.ndarray:
    terms = (
        line.log_weights[:, None] - (np.log(line.variances) + (block - line.means) ** 2 / line.variances) / 2
        for block in np.array_split(x, len(x) * len(line) // 2**22 + 1)
    )
    return np.concatenate([logsumexp(term, axis=0) for term in terms])
