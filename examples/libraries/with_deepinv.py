"""deepinv's samplers, as its package has them. run_deepinv.sh makes their environment, and checks each."""

from functools import partial

import deepinv
import torch
from deepinv import sampling

STEPS = 200


def in_zero_to_one(problem, count):
    """deepinv's images lie in [0, 1]. This gives y and the physics there, in the operator's singular basis."""
    A, half = problem.operator, torch.full((1, *problem.shape), 0.5)
    singulars = A.add_zeros(A.singulars()[None].float())
    y = A.add_zeros(A.Ut(problem.y[None] / 2 + A(half))).float().repeat(count, 1)
    bases = {"V": lambda c: A.V(c).reshape(-1, *problem.shape), "V_adjoint": A.Vt}
    noise = deepinv.physics.GaussianNoise(problem.sigma / 2)
    return y, deepinv.physics.DecomposablePhysics(**bases, mask=singulars, noise_model=noise)


def generator():
    """A new one starts from the same seed each time, and every run would have the same noise."""
    return torch.Generator().manual_seed(int(torch.randint(2**31, ())))


def run(make, problem, count, **options):
    return 2 * make(problem.network("deepinv", zero_to_one=True, **options))(*in_zero_to_one(problem, count)) - 1


def diffusion(fidelity, steps):
    solver = sampling.DDPMSolver(timesteps=torch.linspace(1, 0, steps), rng=generator())
    sde = sampling.VariancePreservingDiffusion()
    return lambda denoiser: sampling.PosteriorDiffusion(fidelity, denoiser, sde, solver)


def plain(problem, count, steps=STEPS):
    """No guidance, on the posterior's own network."""
    return run(diffusion(None, steps), problem, count, given_y=True)


def dps(problem, count, steps=1000, weight=1.0):
    return run(partial(sampling.DPS, num_steps=steps, weight=weight, rng=generator()), problem, count)


def pigdm(problem, count, steps=STEPS, weight=1.0):
    return run(diffusion(sampling.PiGDMDataFidelity(weight=weight), steps), problem, count)


def moment_matching(problem, count, steps=STEPS, weight=1.0):
    return run(diffusion(sampling.MomentMatchingDataFidelity(weight=weight), steps), problem, count)


def ddrm(problem, count, **options):
    return run(partial(sampling.DDRM, **options), problem, count)


def diffpir(problem, count, **options):
    make = partial(sampling.DiffPIR, data_fidelity=deepinv.optim.L2(), sigma=problem.sigma / 2, **options)
    return run(make, problem, count)
