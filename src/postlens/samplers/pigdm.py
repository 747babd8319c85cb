"""ΠGDM: Song et al., *Pseudoinverse-guided diffusion models for inverse problems* (2023)."""

from postlens.model.arrays import Array
from postlens.model.denoiser import Denoiser
from postlens.model.problem import Problem


def guidance(denoiser: Denoiser, t: float, problem: Problem, *, form: str = "code") -> Array:
    """J Aᵀ (Σ + r_t² A Aᵀ)⁻¹ r, with r_t² = (1−ᾱ)/ᾱ in the `code` form and 1−ᾱ in the `unit_prior` form."""
    alpha_bar = denoiser.alpha_bar
    variance = (1 - alpha_bar) / alpha_bar if form == "code" else 1 - alpha_bar
    return denoiser.jacobian_times(problem.spectrum.pull(denoiser.mean, variance))
