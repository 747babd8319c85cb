"""The control: the true likelihood score. What error it leaves is the integrator's, or a learned prior's."""

from collections.abc import Callable

from postlens.model.arrays import Array
from postlens.model.denoiser import Denoiser
from postlens.model.problem import Problem

Score = Callable[[Array, float], Array]


def guidance(denoiser: Denoiser, t: float, problem: Problem, *, posterior: Score, prior: Score) -> Array:
    prior_score = denoiser.score if problem.learned is None else prior(denoiser.x, t)
    return posterior(denoiser.x, t) - prior_score
