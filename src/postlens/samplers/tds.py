"""TDS: Wu et al., *Practical and asymptotically exact conditional sampling in diffusion models* (2023).

Algorithm 1, twisted by p(y | x₀ = m(x)), over the Euler–Maruyama chain. It resamples systematically, when
the effective sample size falls below half. The particles follow the posterior at the end alone.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from postlens.model.arrays import Array, effective_size, like, normal_like, to_numpy
from postlens.model.chain import unguided_move
from postlens.model.errors import PostlensError
from postlens.model.problem import Problem
from postlens.samplers.base import Sampling, States, Traits


class Tds(Sampling):
    traits = Traits("TDS", follows_posterior=False)

    kind: Literal["tds"] = "tds"

    def sample(self, x: Array, times: Sequence[float], problem: Problem, rng: np.random.Generator) -> States:
        denoiser = problem.denoiser(x, times[0])
        log_weights = twist = problem.log_likelihood(denoiser.mean)
        yield times[0], x, log_weights
        for t, s in pairwise(times):
            variance = problem.schedule.beta(t) * (t - s)
            centre = unguided_move(denoiser, variance)
            push = denoiser.jacobian_times(problem.likelihood_gradient(denoiser.mean))
            weights = np.exp(to_numpy(log_weights - log_weights.max()))
            if not np.isfinite(weights).all():
                raise PostlensError(f"TDS has no particle of finite weight at t = {t:.4g}.")
            # A particle that the guidance has thrown far away weighs nothing, but would go on to overflow.
            if effective_size(weights) < len(x) / 2 or log_weights.min() < log_weights.max() - 1e12:
                parents = like(_systematic(weights, rng), x)
                centre, push, twist = centre[parents], push[parents], twist[parents]
                log_weights = 0 * twist

            noise = math.sqrt(variance) * normal_like(x, rng)
            x = centre + variance * push + noise
            log_prior_over_proposal = -(push * (noise + variance / 2 * push)).sum(1)
            denoiser = problem.denoiser(x, s)
            last, twist = twist, problem.log_likelihood(denoiser.mean)
            log_weights = log_weights + log_prior_over_proposal + twist - last
            yield s, x, log_weights


def _systematic(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    through = weights.cumsum()
    return through.searchsorted((np.arange(len(weights)) + rng.random()) / len(weights) * through[-1])
