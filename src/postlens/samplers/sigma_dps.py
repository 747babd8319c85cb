"""σ-DPS: Chung et al., *Diffusion posterior sampling* (2023), with the likelihood's own scale."""

from postlens.model.arrays import Array
from postlens.model.denoiser import Denoiser
from postlens.model.problem import Problem


def guidance(denoiser: Denoiser, t: float, problem: Problem) -> Array:
    """∇ log p(y | x₀ = m(x)), which is J Aᵀ r/σ² for Gaussian noise."""
    return denoiser.jacobian_times(problem.likelihood_gradient(denoiser.mean))
