"""What the grid and the particle jobs share for a guided chain: its ζ sweep, and its score's error."""

import numpy as np

from postlens.files.record import Record, rounded
from postlens.model.chain import Chain
from postlens.model.law import Law
from postlens.model.problem import Problem
from postlens.study.experiment import Experiment

PICTURE = (100, 150)  # times and cells, at most, in each of a sweep's pictures
EMPTY = 1e-10  # the score's error is not sought in a cell with less mass


def picture_times(count: int) -> slice:
    return slice(None, None, -(-count // PICTURE[0]))


def merged_cells(mass: np.ndarray) -> np.ndarray:
    """Equal groups of cells, between the masses below and above."""
    count = mass.shape[-1] - 2
    group = next(size for size in range(-(-count // PICTURE[1]), count + 1) if count % size == 0 or size > 16)
    return np.add.reduceat(mass, [0, *range(1, count + 1, group), count + 1], axis=-1)


def add_sweep(record: Record, zetas: list[float], tv: np.ndarray, t: np.ndarray, pictures: np.ndarray) -> None:
    record.add("zeta", "zeta", zetas)
    record.add("sweep_tv", "zeta", tv)
    record.add("sweep_t", "sweep_t", t)
    record.add("sweep_picture", "zeta sweep_t merged_cell", rounded(np.where(pictures > 1e-6, pictures, 0), 6))


def add_score_errors(record: Record, law: Law, chain: Chain, problem: Problem, experiment: Experiment) -> None:
    """In one dimension, weighted by where the sampler's mass is."""
    cells, truth = experiment.cells, experiment.posterior
    mass, centres = law.mass[0, :, 1:-1], cells.centres[:, None]
    likelihood_error, prior_error = np.zeros((2, *mass.shape))
    is_control = experiment.spec["method"]["kind"] == "exact"
    dt = (law.t[1] - law.t[0]) / chain.substeps
    for i, t in enumerate(law.t.tolist()):
        occupied = mass[i] > EMPTY
        if not occupied.any() or (is_control and not problem.learned):
            continue
        x = centres[occupied]
        denoiser = problem.denoiser(x, t)
        prior_score = truth.marginal_score(x, t) if problem.learned else denoiser.score
        prior_error[i, occupied] = (denoiser.score - prior_score)[:, 0]
        push = chain.guidance(denoiser, t, problem) / (problem.schedule.beta(t) * dt if chain.per_step else 1)
        likelihood_error[i, occupied] = (push - (truth.score(x, t) - prior_score))[:, 0]

    on_grid = np.where(mass.sum(1) > 1e-6, mass.sum(1), np.nan)
    weighted = likelihood_error * mass / cells.width
    visible = np.abs(weighted) > 1e-5 * np.abs(weighted).max(1, keepdims=True)  # the rest would only take room
    record.add("score_error", "t x", rounded(np.where(visible, weighted, 0)))
    record.add("score_error_rms", "t", np.sqrt((mass * likelihood_error**2).sum(1) / on_grid))
    if problem.learned:
        record.add("prior_score_error", "t x", rounded(prior_error * mass / cells.width))
