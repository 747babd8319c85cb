"""The control: the true likelihood score. What error it leaves is the integrator's, or a learned prior's."""

from typing import Literal

from postlens.model.arrays import Array
from postlens.model.chain import Chain
from postlens.model.denoiser import Denoiser
from postlens.model.problem import Problem
from postlens.samplers.base import Guided, Traits, TrueScores


class Exact(Guided):
    traits = Traits("Exact score")

    kind: Literal["exact"] = "exact"

    def chain(self, truth: TrueScores, substeps: int = 1, on_grid: bool = False) -> Chain:
        def guidance(denoiser: Denoiser, t: float, problem: Problem) -> Array:
            prior_score = denoiser.score if problem.learned is None else truth.marginal_score(denoiser.x, t)
            return truth.score(denoiser.x, t) - prior_score

        return Chain(guidance, substeps, is_control=True)
