"""Runs deepinv's DPS, unmodified, and saves its trajectories for study.yaml. This file does not use postlens."""

from pathlib import Path

import deepinv
import numpy as np
import torch

ATOMS, WEIGHTS = torch.tensor([-0.9, 0.0, 0.9]), torch.tensor([0.1, 0.6, 0.3])  # within deepinv's clip of ±1
Y, SIGMA, ZETA = -0.9, 0.15, 0.05
PARTICLES, STEPS = 20_000, 400


class ExactDenoiser(deepinv.models.Denoiser):
    def forward(self, x: torch.Tensor, sigma: torch.Tensor, **_: object) -> torch.Tensor:
        logits = WEIGHTS.log() - (x[..., None] - ATOMS) ** 2 / (2 * sigma**2)
        return logits.softmax(-1) @ ATOMS


def save(name: str, **options: object) -> None:
    dps = deepinv.sampling.DPS(ExactDenoiser(), num_steps=STEPS, rng=torch.Generator(), **options)
    physics = deepinv.physics.Denoising(deepinv.physics.GaussianNoise(SIGMA))
    _, x = dps(torch.full((PARTICLES, 1, 1, 1), Y), physics, seed=0, get_trajectory=True)
    t = dps.solver.timesteps
    if dps.minus_one_one:  # it diffuses 2x − 1, and hands back (state + 1)/2: undo both, and halve the noise
        scale = torch.stack([dps.sde.scale_t(time) for time in t]).reshape(-1, 1)
        unscaled = ((2 * x.flatten(1) - 1) / scale + 1) / 2
        sigma = (1 / scale[:, 0] ** 2 - 1).sqrt() / 2
        arrays = {"sigma": sigma, "x": unscaled}
    else:
        arrays = {"t": t, "x": x.flatten(1)}
    np.savez(Path(__file__).parent / name, **{key: value.float().numpy() for key, value in arrays.items()})


# deepinv adds −weight · ∇‖r‖ to the score, and postlens's default form adds −(2ζ/σ²) ∇‖r‖.
save("matched.npz", weight=2 * ZETA / SIGMA**2, minus_one_one=False, solver="euler")
save("defaults.npz")
