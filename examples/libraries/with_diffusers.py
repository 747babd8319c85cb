"""diffusers' schedulers and a pipeline: postlens check examples/libraries/with_diffusers.py:ddim --out check

They have no guidance, so they run on the posterior's own network, where every error is the integrator's.
"""

import torch
from diffusers import DDIMScheduler, DDPMPipeline, DDPMScheduler, FlowMatchEulerDiscreteScheduler


def schedule(steps):
    """The usual 1000 steps, or the same diffusion in more."""
    count = max(steps, 1000)
    return {"num_train_timesteps": count, "beta_start": 0.1 / count, "beta_end": 20 / count}


def plain(scheduler, problem, count, steps):
    unet = problem.network("diffusers", scheduler=scheduler, given_y=True)
    scheduler.set_timesteps(steps)
    x = torch.randn(count, *problem.shape)
    for t in scheduler.timesteps:
        x = scheduler.step(unet(x, t).sample, t, x).prev_sample
    return x


def ddpm(problem, count, steps=1000):
    return plain(DDPMScheduler(**schedule(steps)), problem, count, steps)


def ddim(problem, count, steps=1000):
    return plain(DDIMScheduler(**schedule(steps)), problem, count, steps)


def flow(problem, count, steps=1000):
    return plain(FlowMatchEulerDiscreteScheduler(), problem, count, steps)


def pipeline(problem, count, steps=1000):
    scheduler = DDPMScheduler(**schedule(steps))
    pipe = DDPMPipeline(problem.network("diffusers", scheduler=scheduler, given_y=True), scheduler)
    pipe.set_progress_bar_config(disable=True)
    return 2 * pipe(count, num_inference_steps=steps, output_type="pt").images - 1  # it returns images in [0, 1]
