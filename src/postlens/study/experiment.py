"""One target, set up: its problem, its truth, and the grid on which laws are compared."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from postlens.diagnostics.projections import directions
from postlens.files.record import Record
from postlens.model.law import Cells, Law, nearest
from postlens.model.mixture import Mixture
from postlens.model.noise import PoissonNoise
from postlens.model.operators import Operator, lenient, on_standardised
from postlens.model.problem import Problem
from postlens.model.schedule import Schedule
from postlens.reference.field import mixture_law, without_negligible
from postlens.reference.posterior import Posterior, finite_sample, is_solvable, true_posterior
from postlens.study.build import build_noise, build_operator, build_prior


class Experiment:
    def __init__(self, spec: dict[str, Any], folder: Path) -> None:
        self.spec, self.folder, grid = spec, folder, spec["grid"]
        self.data = build_prior(spec["prior"], folder)
        self.schedule = Schedule(**spec["schedule"])
        self.times = np.linspace(grid["t_min"], grid["t_max"], grid["n_t"])
        y = np.array(spec["y"])
        noise = build_noise(spec["operator"], len(y), folder)
        self.problem = Problem(self.data.mixture, self._operator(), noise, y, self.schedule)

    def _operator(self) -> Operator:
        spec, standardised = self.spec, self.data.standardised
        sizes = self.data.mixture.dimension, len(spec["y"])
        operator = build_operator(spec["operator"], spec["names"]["operator"], *sizes, self.folder)
        return on_standardised(operator, *standardised) if standardised else operator

    @cached_property
    def posterior(self) -> Posterior:
        problem = self.problem
        if self.spec["prior"]["kind"] == "samples":
            return finite_sample(problem, problem.prior.means)
        if is_solvable(problem):
            return true_posterior(problem, self.spec["grid"]["t_min"])
        draws = self.spec["reference"]
        return finite_sample(problem, problem.prior.sample(draws["size"], np.random.default_rng(draws["seed"])))

    @cached_property
    def readout(self) -> float:
        """The grid's time at which end results are judged."""
        return float(self.times[nearest(self.times, self.spec["readout"])])

    def fit(self, x0: np.ndarray) -> np.ndarray:
        """log p(y | x₀) at any point. One outside the operator's domain does not fit at all."""
        measured = lenient(self.problem.operator)(x0)
        defined = np.isfinite(measured).all(1)
        if isinstance(self.problem.noise, PoissonNoise):
            defined &= (measured >= 0).all(1)
        fit = self.problem.noise.log_likelihood(self.problem.y, np.where(defined[:, None], measured, 0))
        return np.where(defined, fit, -np.inf)

    @cached_property
    def directions(self) -> dict[str, np.ndarray]:
        if self.problem.prior.dimension == 1:
            return {self.data.columns[0]: np.ones(1)}
        given_y = self.posterior.given_y
        likeliest = given_y.means[given_y.log_weights.argmax()]
        return directions(self.problem, likeliest, self.data.columns, self.spec["projections"])

    @cached_property
    def axes(self) -> np.ndarray:
        """The directions as rows."""
        return np.array(list(self.directions.values()))

    @cached_property
    def cells(self) -> Cells:
        """Over the study's extent, or else over N(0, 1), the prior and the posterior."""
        if extent := self.spec["prior"]["extent"]:
            return Cells(extent[0], extent[1], self.spec["grid"]["n_x"])
        low, high = -5.0, 5.0
        for mixture in (self.problem.prior, self.posterior.given_y):
            for line in (without_negligible(mixture.projected(axis)) for axis in self.axes):
                reach = 4 * np.sqrt(line.variances) + 1
                low, high = min(low, (line.means - reach).min()), max(high, (line.means + reach).max())
        return Cells(float(math.floor(low)), float(math.ceil(high)), self.spec["grid"]["n_x"])

    def law_of(self, mixture: Mixture, times: np.ndarray | None = None) -> Law:
        """Along each projection."""
        times = self.times if times is None else times
        laws = [mixture_law(mixture.projected(axis), times, self.schedule, self.cells) for axis in self.axes]
        stacked = {name: np.stack([getattr(law, name) for law in laws]) for name in ("mass", "mean", "std")}
        return replace(laws[0], **stacked)

    def summarise(self, x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Particles' masses, mean and standard deviation along each projection, and the share that has diverged."""
        lines = self.axes @ x.T
        mass = np.array([self.cells.histogram(line, weights) for line in lines])
        gone = np.abs(x).max(1) >= self.cells.horizon
        kept = np.where(gone, 0, weights) / (weights[~gone].sum() or math.nan)
        mean = lines @ kept
        return mass, mean, np.sqrt((lines - mean[:, None]) ** 2 @ kept), float(weights[gone].sum())

    def record(self, law: Law, **attrs: Any) -> Record:
        record = Record(attrs=attrs)
        if self.problem.prior.dimension > 1:
            record.add("projection_name", "projection", list(self.directions))
            record.add("direction", "projection dimension", self.axes)
        if self.data.standardised:
            record.add("data_shift", "dimension", self.data.standardised[0])
            record.add("data_scale", "dimension", self.data.standardised[1])
        record.add_law(law, self.cells)
        return record
