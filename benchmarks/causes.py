"""Why a library's sampler fails the problem `gaussian`: python benchmarks/causes.py azula|deepinv

Each method is written out here, pixel by pixel and with no network. Where the library agrees with that,
the cause is the method or its settings, and neither the library nor our network.
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch

import postlens

sys.path.append(str(Path(__file__).parents[1] / "examples" / "libraries"))
PROBLEM, COUNT = postlens.problem("gaussian"), 1000
MEAN, VARIANCE = 0.1 * (np.arange(64) % 8 - 3.5) / 3.5, 0.15**2
SEEN, Y, NOISE = np.arange(64) < 32, PROBLEM.y.numpy().ravel(), PROBLEM.sigma**2


def moments(x):
    """The share of the way to y that the seen pixels' mean has gone, and the seen and unseen pixels' spread."""
    x, way = np.asarray(x).reshape(len(x), 64), (Y - MEAN) * SEEN
    spread = x.var(0, ddof=1)
    return np.array([(x.mean(0) - MEAN) @ way / (way @ way), *np.sqrt([spread[SEEN].mean(), spread[~SEEN].mean()])])


def denoised(v, level):
    """The mean of x₀ given v = x₀ + level · ε, its Jacobian, and its residual."""
    slope = VARIANCE / (VARIANCE + level**2)
    x0 = MEAN + slope * (v - MEAN)
    return x0, slope, (Y - x0) * SEEN


def ancestral(levels, to_estimate=None, to_state=None):
    """DDPM's steps, with a guidance added to the estimate of x₀ or to the next state."""
    rng = np.random.default_rng(0)
    v = levels[0] * rng.standard_normal((COUNT, 64))
    for now, then in pairwise(levels):
        x0, slope, residual = denoised(v, now)
        x0, kept = x0 + (to_estimate(residual, slope, now) if to_estimate else 0), (then / now) ** 2
        v = x0 + kept * (v - x0) + then * np.sqrt(1 - kept) * rng.standard_normal(v.shape)
        v += to_state(residual, slope, now, then) if to_state else 0
    return v


def ddrm(levels, share=1.0, eta=0.85):
    """Kawar et al., Equations 7 and 8, with η_b = 1. `share` scales each step's noise."""
    rng = np.random.default_rng(0)
    v = np.where(SEEN, Y, 0) + share * np.sqrt(levels[0] ** 2 - SEEN * NOISE) * rng.standard_normal((COUNT, 64))
    for now, then in pairwise(levels):
        (x0, _, residual), fresh, kept = (
            denoised(v, now),
            share * rng.standard_normal(v.shape),
            np.sqrt(1 - eta**2) * then,
        )
        below = x0 + kept * residual / np.sqrt(NOISE) + eta * then * fresh
        seen = Y + np.sqrt(then**2 - NOISE) * fresh if then**2 >= NOISE else below
        v = np.where(SEEN, seen, x0 + kept * (v - x0) / now + eta * then * fresh)
    return v


def diffpir(levels, weight, fresh=0.1):
    """Zhu et al., Algorithm 1."""
    rng = np.random.default_rng(0)
    v = levels[0] * rng.standard_normal((COUNT, 64))
    for now, then in pairwise(levels):
        x0, _, residual = denoised(v, now)
        x0 = x0 + residual / (1 + weight * NOISE / now**2)
        v = x0 + then * (np.sqrt(1 - fresh) * (v - x0) / now + np.sqrt(fresh) * rng.standard_normal(v.shape))
    return denoised(v, levels[-1])[0]


def of_azula():
    """Its samplers, each with what its paper gives."""
    import with_azula as library

    signal = 1e-3 ** np.linspace(1, 0, 201) ** 2
    levels = np.sqrt(1 + 1e-6 - signal**2) / signal

    def dps(residual, slope, now, then):
        return np.sqrt((1 + now**2) * (1 + then**2)) * slope * residual / np.linalg.norm(residual)

    return {
        library.dps: {"DPS, with one norm for the batch": ancestral(levels, to_state=dps)},
        library.pgdm: {"ΠGDM for no noise": ancestral(levels, to_state=lambda residual, slope, *_: slope * residual)},
        library.diffpir: {"DiffPIR's data step": ancestral(levels, lambda r, _, now: r / (1 + 10 * NOISE / now**2))},
        library.tmpd: {"TMPD": ancestral(levels, lambda r, slope, now: r / (1 + NOISE / (slope * now**2)))},
    }


def of_deepinv():
    """It measures y, σ and r² in [0, 1], where they are half as large as here."""
    import with_deepinv as library

    def levels(steps):
        t = np.linspace(1, 0, steps)
        return np.sqrt(np.expm1(0.1 * t + 9.95 * t**2))

    def dps(residual, slope, now):
        return now**2 * slope * residual / np.linalg.norm(residual, axis=1, keepdims=True) / 2

    def pigdm(residual, slope, now):
        return now**2 * slope * residual / (NOISE + now**2 / (1 + now**2 / 4))

    table = np.sqrt(1 / np.cumprod(1 - np.linspace(1e-4, 0.02, 1000)) - 1)[::-1]
    spaced, even = table[np.minimum(1000 * np.sqrt(np.linspace(0, 1, 100)), 999).astype(int)], np.linspace(2, 0, 100)
    return {
        library.dps: {"DPS, as a term of the score": ancestral(levels(1000), dps)},
        library.pigdm: {"ΠGDM": ancestral(levels(200), pigdm)},
        library.ddrm: {"DDRM": ddrm(even), "DDRM, with each step's noise over √2": ddrm(even, 2**-0.5)},
        library.diffpir: {"DiffPIR, λ = 7": diffpir(spaced, 7 / 4), "DiffPIR, λ = 14": diffpir(spaced, 14 / 4)},
    }


if __name__ == "__main__":
    print(f"{'':44}  pull  seen unseen")
    rows = {"the truth": postlens.posterior(PROBLEM).sample(COUNT, 0, 0)}
    for sampler, papers in {"azula": of_azula, "deepinv": of_deepinv}[sys.argv[1]]().items():
        torch.manual_seed(0)
        rows |= {f"{sys.argv[1]}'s {sampler.__name__}": sampler(PROBLEM, COUNT).detach()}
        rows |= {f"  {name}": x for name, x in papers.items()}
    for name, x in rows.items():
        print(f"{name:44}", *(f"{value:.3f}" for value in moments(x)))
