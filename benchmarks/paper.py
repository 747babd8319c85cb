"""The paper's targets and their laws, outside the workflow."""

from typing import Any

from postlens.model.law import Law
from postlens.solvers.grid import Evolution
from postlens.study.experiment import Experiment
from postlens.study.load import load_study
from postlens.study.methods import build_chain
from postlens.study.plan import Target
from postlens.study.products import Products

PLAN = Products(load_study())


def experiment_of(target: Target) -> Experiment:
    return Experiment(PLAN.reference(target).spec, PLAN.folder)


def grid_law(target: Target, method: str, zeta: Any = 0.15, resolution: int = 4) -> Law:
    experiment = experiment_of(target)
    chain = build_chain(PLAN.sampler(target, method).spec, PLAN.folder, lambda: experiment.posterior, zeta)
    cells = experiment.cells
    return Evolution(chain, experiment.problem, experiment.times, cells.horizon, resolution).law(cells)
