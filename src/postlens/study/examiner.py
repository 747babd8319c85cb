"""Holds each of a target's laws against its truth: over time, and at the end."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from postlens.diagnostics.distances import NOISE
from postlens.diagnostics.hallucination import thin_cells
from postlens.diagnostics.judge import CellJudge, PointJudge
from postlens.diagnostics.verdict import WRONG, Ending
from postlens.files.record import Record
from postlens.model.arrays import effective_size
from postlens.model.law import Law, nearest, total_variation
from postlens.study.experiment import Experiment


class Curves(NamedTuple):
    """Each is (T,). In several dimensions, TV is that of the projection where it is farthest above its floor."""

    t: np.ndarray
    tv: np.ndarray
    tv_floor: np.ndarray
    spread_ratio: np.ndarray
    mean_error: np.ndarray
    thin_mass: np.ndarray
    off_grid: np.ndarray
    score_error: np.ndarray


class Examiner:
    def __init__(self, experiment: Experiment, reference: Record) -> None:
        self.experiment, self.truth = experiment, reference.law
        self.readout = experiment.readout
        self.on_a_line = experiment.problem.prior.dimension == 1
        self._cell_judges: dict[float, CellJudge] = {}
        self._point_judges: dict[float, PointJudge] = {}

    def truth_at(self, t: np.ndarray) -> Law:
        if np.array_equal(t, self.truth.t):
            return self.truth
        return self.experiment.law_of(self.experiment.posterior.given_y, t)

    def thin_at(self, t: np.ndarray) -> np.ndarray:
        """The cells, in one dimension, where the prior's marginal is negligible."""
        if np.array_equal(t, self.truth.t):
            return self._thin
        return thin_cells(self.experiment.law_of(self.experiment.problem.prior, t).mass[0])

    @cached_property
    def _thin(self) -> np.ndarray:
        return thin_cells(self.experiment.law_of(self.experiment.problem.prior).mass[0])

    def cell_judge(self, t: float) -> CellJudge:
        if t not in self._cell_judges:
            experiment = self.experiment
            shift, scale = np.ravel(experiment.data.standardised or (0, 1))
            self._cell_judges[t] = CellJudge(experiment.posterior, experiment.fit, t, experiment.cells, (shift, scale))
        return self._cell_judges[t]

    def point_judge(self, t: float) -> PointJudge:
        if t not in self._point_judges:
            experiment, data = self.experiment, self.experiment.data
            rng = np.random.default_rng(experiment.spec["seed"])
            self._point_judges[t] = PointJudge(data.mixture, experiment.posterior, experiment.fit, t, data.labels, rng)
        return self._point_judges[t]

    def distances(self, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """TV, its floor, and the floor's standard deviation, each (projections, T)."""
        if "tv_floor" in record:  # the particles' job has measured all three, at their own times
            return record.projected("tv"), record.projected("tv_floor"), record.projected("tv_floor_std")
        tv = total_variation(record.law.mass, self.truth.mass)
        return tv, 0 * tv, 0 * tv

    def excess(self, record: Record, control: Record) -> np.ndarray:
        """How far TV is above the control's, beyond the noise of both."""
        tv, floor, noise = self.distances(record)
        base, base_floor, _ = self.distances(control)
        base = np.array([np.interp(record["t"], control["t"], row) for row in np.maximum(base - base_floor, 0)])
        # One more standard deviation than at the end, since this is asked at hundreds of times.
        return (tv - floor - (NOISE + 1) * noise - base).max(0)

    def curves(self, record: Record) -> Curves:
        law, truth = record.law, self.truth_at(record["t"])
        tv, floor, _ = self.distances(record)
        worst, missing = (tv - floor).argmax(0), np.full(len(law.t), np.nan)
        if self.on_a_line:
            thin = np.maximum(((law.mass - truth.mass)[0] * self.thin_at(law.t)).sum(1), 0)
        else:
            thin = missing.copy()
            if "checkpoint" in record:
                thin[np.searchsorted(law.t, record["checkpoint"])] = record["thin_mass"]
        spread_ratio, mean_error = _moment_errors(law.mean, law.std, truth.mean, truth.std)
        return Curves(
            law.t,
            np.choose(worst, tv),
            np.choose(worst, floor),
            spread_ratio,
            mean_error,
            thin,
            law.mass[..., [0, -1]].sum(-1).max(0),
            record["score_error_rms"] if "score_error_rms" in record else missing,
        )

    def _judged(self, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The masses, the mean, the standard deviation and the diverged share, when a law is judged."""
        if "tv_floor" in record:
            return self.experiment.summarise(record["judged_x"], record["judged_weight"])
        law, at = record.law, nearest(record["t"], self.readout)
        return law.mass[:, at], law.mean[:, at], law.std[:, at], law.diverged[at]

    def is_wrong(self, record: Record) -> bool:
        """Whether a law is too far from the truth, beyond any noise, when it is judged."""
        return bool(record.attrs["judged_wrong"]) if "judged_wrong" in record.attrs else self._tv(record) > WRONG

    def _tv(self, record: Record) -> float:
        at = nearest(record["t"], self.readout)
        return float(total_variation(record.law.mass[:, at], self.truth.mass[:, at]).max())

    def ending(self, record: Record) -> Ending:
        t = float(record.attrs.get("judged_t", self.readout))
        truth, (mass, mean, std, diverged) = self.truth_at(np.array([t])), self._judged(record)
        count = effective_size(record["judged_weight"]) if "judged_weight" in record else math.inf
        if self.on_a_line:
            outcome = self.cell_judge(t)(mass[0])
        else:
            outcome = self.point_judge(t)(record["judged_x"], record["judged_weight"])
        tv = record.attrs["judged_tv"] if "judged_tv" in record.attrs else self._tv(record)
        spread, shift = _moment_errors(mean[:, None], std[:, None], truth.mean, truth.std)
        return Ending(outcome, tv, self.is_wrong(record), diverged, shift[0], spread[0], count)


def _moment_errors(
    mean: np.ndarray, std: np.ndarray, true_mean: np.ndarray, true_std: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spread ratio and the mean's error, each along the projection where it is worst."""
    true_std = np.where(true_std > 0, true_std, np.nan)  # a lone atom has no spread at t = 0
    ratio, shift = std / true_std, (mean - true_mean) / true_std
    return np.choose(np.abs(np.log(ratio + 1e-300)).argmax(0), ratio), np.choose(np.abs(shift).argmax(0), shift)
