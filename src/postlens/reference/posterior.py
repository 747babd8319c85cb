"""The true posterior at every diffusion time, with the nine objects of the paper's appendix."""

import math
from dataclasses import dataclass

import numpy as np

from postlens.model.arrays import Array, effective_size, like, to_numpy
from postlens.model.coarsen import seen_from
from postlens.model.denoiser import MixtureDenoiser, denoise
from postlens.model.errors import PostlensError
from postlens.model.mixture import Mixture
from postlens.model.noise import GaussianNoise
from postlens.model.operators import Affine
from postlens.model.problem import Problem
from postlens.model.schedule import Schedule
from postlens.reference.quadrature import quadrature_prior


@dataclass(frozen=True, eq=False)
class Posterior:
    """Points `x` are (K, d) float64 arrays or tensors, and t > 0."""

    prior: Mixture
    given_y: Mixture  # p(x₀ | y)
    log_evidence: float
    schedule: Schedule
    kind: str  # "closed form", "quadrature" or "finite sample"

    @property
    def ess(self) -> float:
        """The effective sample size, which only a finite sample limits."""
        return effective_size(self.given_y.weights) if self.kind == "finite sample" else math.inf

    def _at(self, mixture: Mixture, x: Array, t: float) -> MixtureDenoiser:
        alpha_bar = self.schedule.alpha_bar(float(t))
        x = x if hasattr(x, "ndim") else np.array(x, dtype=float)
        if t <= 0 or not 0 < alpha_bar < 1:
            raise PostlensError(f"t must be above 0 and leave some signal, but it is {t}.")
        if x.ndim != 2 or x.shape[1] != mixture.dimension:
            raise PostlensError(f"x must be shaped (K, {mixture.dimension}), but it is {tuple(x.shape)}.")
        return denoise(seen_from(mixture, x, alpha_bar), x, alpha_bar)

    def log_marginal(self, x: Array, t: float) -> Array:
        """log p_t(x)."""
        return self._at(self.prior, x, t).log_marginal

    def marginal_score(self, x: Array, t: float) -> Array:
        return self._at(self.prior, x, t).score

    def denoiser(self, point: Array, t: float) -> Mixture:
        """p(x₀ | x_t) at one point, shaped (d,)."""
        alpha_bar, point = self.schedule.alpha_bar(float(t)), to_numpy(point)
        if self.prior.is_atomic:
            distance = ((point - math.sqrt(alpha_bar) * self.prior.means) ** 2).sum(1)
            return self.prior.reweighted(-distance / (2 - 2 * alpha_bar))[0]
        identity = np.eye(len(point))
        return self.prior.conditioned(math.sqrt(alpha_bar) * identity, point, (1 - alpha_bar) * identity)[0]

    def denoiser_mean(self, x: Array, t: float) -> Array:
        return self._at(self.prior, x, t).mean

    def denoiser_covariance(self, x: Array, t: float) -> Array:
        """Shaped (K, d, d)."""
        denoiser = self._at(self.prior, x, t)
        return denoiser.covariance_of(like(np.eye(self.prior.dimension), denoiser.x))

    def log_likelihood(self, x: Array, t: float) -> Array:
        """log p(y | x_t = x), by Bayes's rule."""
        return self.log_density(x, t) + self.log_evidence - self.log_marginal(x, t)

    def likelihood_score(self, x: Array, t: float) -> Array:
        return self.score(x, t) - self.marginal_score(x, t)

    def log_density(self, x: Array, t: float) -> Array:
        """log p_t(x | y)."""
        return self._at(self.given_y, x, t).log_marginal

    def score(self, x: Array, t: float) -> Array:
        return self._at(self.given_y, x, t).score

    def sample(self, count: int, t: float, rng: np.random.Generator | int) -> np.ndarray:
        """Exact draws from p_t(x | y), with no chain. Here t may be 0."""
        if t < 0:
            raise PostlensError(f"t must be at least 0, but it is {t}.")
        return self.given_y.sample(count, np.random.default_rng(rng), self.schedule.alpha_bar(float(t)))


def finite_sample(problem: Problem, samples: np.ndarray) -> Posterior:
    """The paper's finite-sample regime (FSR): the posterior of the empirical prior on `samples`."""
    prior = Mixture.atoms(samples)
    return Posterior(prior, *_weigh(prior, problem), problem.schedule, "finite sample")


def drawn_posterior(problem: Problem) -> Posterior:
    """FSR on the problem's own draws from its prior."""
    size, seed = problem.draws
    return finite_sample(problem, problem.prior.sample(size, np.random.default_rng(seed)))


def best_posterior(problem: Problem, t_min: float = 1e-3) -> Posterior:
    """In closed form or by quadrature where there is one, and otherwise from a finite sample."""
    prior = problem.prior
    if problem.origin.kind == "samples":
        return finite_sample(problem, prior.means)
    if prior.is_atomic or problem.is_linear_gaussian or prior.dimension == 1:
        return true_posterior(problem, t_min)
    return drawn_posterior(problem)


def true_posterior(problem: Problem, t_min: float = 1e-3) -> Posterior:
    """In closed form if there is one, and otherwise by a quadrature that holds from `t_min` up."""
    prior, operator, noise, schedule = problem.prior, problem.operator, problem.noise, problem.schedule
    if prior.is_atomic:
        return Posterior(prior, *_weigh(prior, problem), schedule, "closed form")
    if isinstance(operator, Affine) and isinstance(noise, GaussianNoise):
        conditioned = prior.conditioned(operator.matrix, problem.y - operator.offset, noise.covariance)
        return Posterior(prior, *conditioned, schedule, "closed form")
    nodes = quadrature_prior(problem, schedule.noise_level(t_min))
    return Posterior(prior, *_weigh(nodes, problem), schedule, "quadrature")


def _weigh(atoms: Mixture, problem: Problem) -> tuple[Mixture, float]:
    blocks = np.array_split(atoms.means, math.ceil(atoms.means.size / 2**22))
    return atoms.reweighted(np.concatenate([problem.log_likelihood(block) for block in blocks]))
