"""One method on the mixture benchmark's problems of one size."""

from functools import partial

import numpy as np

from postlens.diagnostics.distances import random_directions, sliced_wasserstein
from postlens.files.record import Record
from postlens.model.arrays import effective_size
from postlens.model.benchmark import benchmark_problem
from postlens.model.schedule import Schedule
from postlens.reference.posterior import Posterior, true_posterior
from postlens.solvers.particles import Particles, guided_sampler, run_particles
from postlens.study.job import Job, Store
from postlens.study.methods import build_chain, build_sampler, who
from postlens.study.names import job_seed
from postlens.study.progress import Progress

HORIZON = 1e4  # the prior's means reach ±16
CHECKPOINTS = 20
FEW_DIRECTIONS = 100  # for the checkpoints and the floor, since sorting is a third of the time


def run(job: Job, store: Store) -> None:
    spec, solver = job.spec, job.spec["solver"]
    times, progress = (
        np.linspace(spec["times"][0], spec["times"][1], spec["steps"] + 1),
        Progress({"job": job.outputs[0]}),
    )
    rows = []
    for index in range(spec["problems"]):
        rng = np.random.default_rng([spec["seed"], index])
        problem = benchmark_problem(spec["d_x"], spec["d_y"], spec["sigma"], Schedule(**spec["schedule"]), rng)
        truth = true_posterior(problem)
        directions = random_directions(spec["directions"], spec["d_x"], rng)
        if "substeps" in solver:
            sampler = guided_sampler(build_chain(spec, job.folder, partial(true_posterior, problem)), HORIZON)
        else:
            sampler = build_sampler(spec, job.folder)
        seed = job_seed(spec["seed"], index, spec["names"]["method"])
        marks, checks, least_ess = (times[np.linspace(0, len(times) - 1, CHECKPOINTS + 1).astype(int)], [], np.inf)
        for state in run_particles(sampler, problem, times, solver["particles"], seed, solver["device"], who(spec)):
            least_ess = min(least_ess, effective_size(state.weights))
            if len(marks) and state.t <= marks[-1]:
                marks = marks[marks < state.t]
                checks.append((state.t, *_distances(state, truth, directions[:FEW_DIRECTIONS], rng)))
            progress((index + 1 - state.t) / spec["problems"])
        # The end is measured against the same exact samples for every method.
        ending = _distances(state, truth, directions, np.random.default_rng([spec["seed"], index, 1]))
        diverged = state.weights @ (np.abs(state.x).max(1) >= HORIZON)
        rows.append((checks[::-1], *ending, diverged, least_ess))

    on_the_way, *ends = map(np.array, zip(*rows, strict=True))
    record = Record(attrs={"evaluations": problem.cost["points"] / solver["particles"]})
    record.add("checkpoint", "checkpoint", on_the_way[0, :, 0])
    record.add("sliced_w1", "problem checkpoint", on_the_way[..., 1])
    record.add("sliced_w1_floor", "problem checkpoint", on_the_way[..., 2])
    for name, values in zip(("final_w1", "final_w1_floor", "mass_diverged", "least_ess"), ends, strict=True):
        record.add(name, "problem", values)
    store.save(job, record)


def _distances(
    state: Particles, truth: Posterior, directions: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    """The sliced W₁ of the particles, and that of as many exact samples."""
    count = len(state.x)
    exact, other = truth.sample(count, state.t, rng), truth.sample(count, state.t, rng)
    floor = sliced_wasserstein(other, np.full(count, 1 / count), exact, directions[:FEW_DIRECTIONS])
    return sliced_wasserstein(state.x, state.weights, exact, directions), floor
