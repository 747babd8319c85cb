"""A target: one prior, one operator and one y, with the settings under which they are studied."""

from dataclasses import dataclass, replace

import numpy as np
import xarray

from postlens.model.operators import on_standardised
from postlens.model.problem import Draws, Problem
from postlens.model.schedule import Schedule
from postlens.reference.truth import Truth, View
from postlens.study.names import Names, seed_for
from postlens.study.operators import Operator
from postlens.study.priors import Learned, Model, TruePrior


@dataclass(frozen=True)
class Training:
    model: Learned
    prior: TruePrior
    schedule: Schedule
    t_min: float
    seed: int

    def run(self) -> xarray.Dataset:
        return self.model.train(self.prior, self.schedule, self.t_min, self.seed)


@dataclass(frozen=True, eq=False)
class Target:
    names: Names
    prior: TruePrior
    model: Learned | Model | None  # what the samplers see in place of the prior
    operator: Operator
    y: list[float]
    dimension: int
    schedule: Schedule
    view: View
    draws: Draws
    study_seed: int

    def seed(self, *purpose: object) -> int:
        return seed_for(self.study_seed, *self.names, *purpose)

    @property
    def training(self) -> Training | None:
        if not isinstance(self.model, Learned):
            return None
        seed = seed_for(self.study_seed, "train", self.model.of, self.model.seed)
        return Training(self.model, self.prior, self.schedule, self.view.t_min, seed)

    def problem(self) -> Problem:
        """Under the true prior."""
        (prior, origin), size = self.prior.build(), len(self.y)
        operator = self.operator.build(self.dimension, size)
        operator = on_standardised(operator, *origin.standardised) if origin.standardised else operator
        return Problem(
            prior, operator, self.operator.build_noise(size), np.array(self.y), self.schedule, origin, self.draws
        )

    def truth(self) -> Truth:
        return Truth(self.problem(), self.view)

    def as_sampled(self, network: xarray.Dataset | None) -> Truth:
        """The same, with the problem as its samplers see it. `network` is what its training gave."""
        problem = self.problem()
        if isinstance(self.model, Learned):
            assert network is not None
            problem = replace(problem, learned=self.model.build(network, self.schedule))
        elif self.model:
            problem = replace(problem, learned=self.model.build())
        return Truth(problem, self.view)
