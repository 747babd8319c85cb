"""σ-DPS: Chung et al., *Diffusion posterior sampling* (2023), with the likelihood's own scale."""

from typing import Literal

from postlens.model.arrays import Array
from postlens.model.denoiser import Denoiser
from postlens.model.problem import Problem
from postlens.samplers.base import Guided, Traits


class SigmaDps(Guided):
    traits = Traits("σ-DPS")

    kind: Literal["sigma_dps"] = "sigma_dps"

    def guidance(self, denoiser: Denoiser, t: float, problem: Problem) -> Array:
        """∇ log p(y | x₀ = m(x)), which is J Aᵀ r/σ² for Gaussian noise."""
        return denoiser.jacobian_times(problem.likelihood_gradient(denoiser.mean))
