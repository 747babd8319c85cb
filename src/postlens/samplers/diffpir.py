"""DiffPIR: Zhu et al., *Denoising diffusion models for plug-and-play image restoration* (2023), Algorithm 1.

The data step is solved exactly, so the operator must be affine. The paper tunes λ and ζ for each task.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from postlens.model.arrays import Array, normal_like
from postlens.model.problem import Problem


def sample(
    x: Array, times: Sequence[float], problem: Problem, rng: np.random.Generator, *, weight: float, fresh: float
) -> Iterator[tuple[float, Array]]:
    """`weight` is the paper's λ, and `fresh` its ζ: the share of each step's noise that is drawn anew."""
    schedule = problem.schedule
    yield times[0], x
    for t, s in pairwise(times):
        now, then = schedule.alpha_bar(t), schedule.alpha_bar(s)
        mean = problem.denoiser(x, t).mean
        variance = schedule.noise_level(t) ** 2 / weight
        x0 = mean + variance * problem.spectrum.pull(mean, variance)  # the proximal step
        implied = (x - math.sqrt(now) * x0) / math.sqrt(1 - now)
        noise = math.sqrt(1 - fresh) * implied + math.sqrt(fresh) * normal_like(x, rng)
        x = math.sqrt(then) * x0 + math.sqrt(1 - then) * noise
        yield s, x
