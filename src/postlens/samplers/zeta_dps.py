"""ζ-DPS: Chung et al., *Diffusion posterior sampling* (2023), with a step size over the residual's norm."""

from postlens.model.arrays import Array, like, namespace
from postlens.model.denoiser import Denoiser
from postlens.model.problem import Problem


def guidance(denoiser: Denoiser, t: float, problem: Problem, *, zeta: Array, form: str = "code") -> Array:
    """J Aᵀ u. A sweep passes ζ shaped (B, 1, 1).

    u is 2ζ r/(σ²‖r‖) in the `code` form, 2ζ r/‖r‖ in the `paper` form, and ζ r/‖r‖ in the `chung` form,
    which the chain adds at each step with no factor β Δt.
    """
    y, measured = like(problem.y, denoiser.x), problem.operator(denoiser.mean)
    residual = y - measured
    norm = namespace(residual).sqrt((residual * residual).sum(1))[:, None]
    direction = problem.noise.score(y, measured) if form == "code" else residual
    u = direction / (norm + (norm == 0))
    scale = zeta if form == "chung" else 2 * zeta
    return scale * denoiser.jacobian_times(problem.operator.pullback(denoiser.mean, u))
