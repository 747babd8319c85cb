"""A sampler's end result, held against the truth at one time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from postlens.diagnostics import modes
from postlens.diagnostics.hallucination import Places, Regions
from postlens.model.law import Cells
from postlens.model.mixture import Mixture
from postlens.reference.field import cell_masses
from postlens.reference.posterior import Posterior

Fit = Callable[[np.ndarray], np.ndarray]  # log p(y | x₀)
DRAWS = 4000  # from the truth and from the prior, to place their rare regions in several dimensions


@dataclass(frozen=True)
class Outcome:
    hallucinated: np.ndarray  # by kind
    names: list[str]  # of the modes
    truth: np.ndarray  # the truth's weight in each mode
    found: np.ndarray  # the sampler's, without what is hallucinated
    invented: np.ndarray  # the hallucinated mass nearest each mode


class CellJudge:
    """In one dimension, from masses in cells."""

    def __init__(self, posterior: Posterior, fit: Fit, t: float, cells: Cells) -> None:
        alpha_bar = posterior.schedule.alpha_bar(t)
        self.prior, self.truth = (cell_masses(m, alpha_bar, cells) for m in (posterior.prior, posterior.given_y))
        fits = np.pad(fit(cells.centres[:, None] / math.sqrt(alpha_bar)), 1, constant_values=-np.inf)
        self._places = Places(self.truth, np.log(self.prior + 1e-15), np.log(self.truth + 1e-15), fits)
        self._regions = Regions(self._places, self._places._replace(weights=self.prior), 1)
        self.regions = self._regions.of(self._places)
        self.basins = np.pad(modes.basins(self.truth[1:-1]), 1, mode="edge")
        inner = self.basins[1:-1]
        peaks = [np.where(inner == i, self.truth[1:-1], -1).argmax() for i in range(inner.max() + 1)]
        self._names = [f"x = {cells.centres[i] / math.sqrt(alpha_bar):.2f}" for i in peaks]

    def __call__(self, mass: np.ndarray) -> Outcome:
        real = self.regions == 0
        weights = (np.bincount(self.basins, part) for part in (self.truth, mass * real, mass * ~real))
        return Outcome(self._regions.hallucinated(self._places._replace(weights=mass)), self._names, *weights)


class PointJudge:
    """In several dimensions, from weighted particles."""

    def __init__(
        self, posterior: Posterior, fit: Fit, t: float, labels: np.ndarray | None, rng: np.random.Generator
    ) -> None:
        self._posterior, self._fit, self._t = posterior, fit, t
        self._alpha_bar = posterior.schedule.alpha_bar(t)
        even = np.full(DRAWS, 1 / DRAWS)
        truth, prior = (
            self._places(mixture.sample(DRAWS, rng, self._alpha_bar), even)
            for mixture in (posterior.given_y, posterior.prior)
        )
        self._regions = Regions(truth, prior, posterior.prior.dimension)
        if labels is None:
            self._groups = modes.clusters(posterior.given_y, posterior.schedule.noise_level(t))
            self._names = [f"cluster {i + 1}" for i in range(self._groups.max() + 1)]
        else:
            names, self._groups = np.unique(labels, return_inverse=True)
            self._names = names.tolist()

    def _places(self, x: np.ndarray, weights: np.ndarray) -> Places:
        posterior, t = self._posterior, self._t
        fit = self._fit(x / math.sqrt(self._alpha_bar))
        return Places(weights, posterior.log_marginal(x, t), posterior.log_density(x, t), fit)

    def __call__(self, x: np.ndarray, weights: np.ndarray) -> Outcome:
        places, prior, given_y = self._places(x, weights), self._posterior.prior, self._posterior.given_y
        real = self._regions.of(places) == 0

        def shares(mixture: Mixture, which: np.ndarray) -> np.ndarray:
            return modes.shares(mixture, self._groups, x[which], weights[which], self._alpha_bar)

        truth = np.bincount(self._groups, given_y.weights)
        return Outcome(
            self._regions.hallucinated(places), self._names, truth, shares(given_y, real), shares(prior, ~real)
        )
