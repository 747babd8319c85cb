"""TDS as its authors' program for images runs it: blt2114/twisted_diffusion_sampler.

It takes 100 of DDPM's steps, resamples at each, and widens its twist. The program has only noiseless inpainting, so
here the widening is added to σ².
"""

import math
from typing import Literal

import numpy as np

from postlens.model.denoiser import Denoiser
from postlens.model.problem import Problem
from postlens.samplers.authors import Ancestral, DdpmSteps
from postlens.samplers.spacing import ddpm_levels
from postlens.samplers.tds import Kernel, Tds, Widening


class TdsAuthors(Tds):
    traits = Tds.traits._replace(title="TDS (authors')")
    resamples_below = math.inf

    kind: Literal["tds_authors"] = "tds_authors"  # type: ignore[assignment]
    steps: DdpmSteps = 100
    widening: Widening = "prior"

    def own_levels(self, problem: Problem) -> np.ndarray:
        return ddpm_levels(self.steps)

    def kernel(self, denoiser: Denoiser, t: float, s: float, problem: Problem) -> Kernel:
        centre, variance, share = Ancestral.down_to(problem.schedule.alpha_bar(s), denoiser)
        return Kernel(centre, variance, share * denoiser.b2 / denoiser.a)
