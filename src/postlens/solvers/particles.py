"""Samplers run as particles in torch, in any dimension."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import softmax

from postlens.model.arrays import Array, as_array, namespace, normal_like
from postlens.model.chain import Chain, Particles, Sampler
from postlens.model.errors import PostlensError
from postlens.model.problem import Problem


def guided_sampler(chain: Chain, horizon: float) -> Sampler:
    """The paper's particle sampler. A particle that reaches `horizon` has diverged, and stays there."""

    def sampler(
        x: Array, times: Sequence[float], problem: Problem, rng: np.random.Generator
    ) -> Iterator[tuple[float, Array]]:
        yield times[0], x
        gone = None
        for start, end in pairwise(times):
            for t, variance in chain.steps(start, end, problem):
                moved = chain.move(x if gone is None else x * ~gone, t, variance, problem)
                moved = moved + math.sqrt(variance) * normal_like(x, rng)
                x = moved if gone is None else namespace(x).where(gone, x, moved)
                if abs(x).max() >= horizon:
                    x = x.clip(-horizon, horizon)
                    gone = (abs(x) >= horizon).any(1)[:, None]
            yield end, x

    return sampler


def run_particles(
    sampler: Sampler, problem: Problem, times: np.ndarray, count: int, seed: int, device: str, name: str
) -> Iterator[Particles]:
    """Start `count` particles from N(0, I) at the last of `times`, and check each state that comes back."""
    import torch

    rng = np.random.default_rng(seed)
    shape = (count, problem.prior.dimension)
    try:
        start = torch.as_tensor(rng.standard_normal(shape), device=device)
        start.sum().item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise PostlensError(f"solver.device: torch cannot use {device!r} in float64: {error}") from None
    last = math.inf
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)  # for a user's sampler that draws from torch's own generator
        for state in sampler(start, times[::-1].tolist(), problem.on(start), rng):
            particles = _checked(state, (count, *problem.shape), last, name)
            last = particles.t
            yield particles
    if last == math.inf:
        raise PostlensError(f"{name} yielded no particles.")


def _checked(state: object, shape: tuple[int, ...], last: float, name: str) -> Particles:
    if not isinstance(state, tuple) or len(state) not in (2, 3):
        raise PostlensError(f"{name} must yield (t, x) or (t, x, log_weights).")
    try:
        t = float(state[0])
        x, *rest = (np.array(as_array(part), dtype=float) for part in state[1:] if part is not None)
    except (AttributeError, TypeError, ValueError, PostlensError):
        raise PostlensError(f"{name} must yield a number t, and then tensors.") from None
    log_weights = rest[0] if rest else np.zeros(shape[0])
    if not 0 <= t < last:
        raise PostlensError(f"{name} yielded t = {t:.4g} after t = {last:.4g}. Times must fall, and not below 0.")
    if x.shape not in (shape, (shape[0], math.prod(shape[1:]))) or log_weights.shape != shape[:1]:
        raise PostlensError(
            f"{name} yielded the shapes {x.shape} and {log_weights.shape} at t = {t:.4g}, "
            f"where {shape} and {shape[:1]} are needed."
        )
    if not np.isfinite(x).all() or not np.isfinite(log_weights.max()):
        raise PostlensError(f"{name} yielded NaN or infinite values at t = {t:.4g}.")
    return Particles(t, x.reshape(len(x), -1), softmax(log_weights))
