"""How many samples FSR needs, for each target of a study."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from postlens.diagnostics.sample_size import TRUSTED_ESS, ErrorModel, distrust
from postlens.files.tables import Row
from postlens.model.errors import PostlensError, PostlensWarning
from postlens.reference.posterior import finite_sample
from postlens.study.experiment import Experiment
from postlens.study.plan import Plan


def sample_sizes(study: dict[str, Any], t: float, tv: float) -> Iterator[Row]:
    """In several dimensions, N is the most that any projection needs."""
    if not 1e-6 <= t <= 1 or not 1e-9 <= tv < 1:
        raise PostlensError(f"t must lie in (0, 1] and tv in (0, 1), but they are {t} and {tv}.")
    plan = Plan(study)
    for target in plan.targets:
        experiment = Experiment(plan.reference(target).spec, plan.folder)
        problem, sample = experiment.problem, experiment.posterior
        if sample.kind != "finite sample" and (problem.prior.dimension == 1 or problem.prior.is_atomic):
            models = [ErrorModel.of_known_prior(problem, t, axis) for axis in experiment.axes]
        else:
            if sample.kind != "finite sample":  # there is no quadrature in several dimensions
                draws = experiment.spec["reference"]
                sample = finite_sample(
                    problem, problem.prior.sample(draws["size"], np.random.default_rng(draws["seed"]))
                )
            models = [ErrorModel(sample, axis) for axis in experiment.axes]
        size = max(math.ceil((max(model.constant(t, experiment.cells) for model in models) / tv) ** 2), 1)
        enough = TRUSTED_ESS / models[0].ess_per_sample
        note = distrust(sample.ess)
        if not note and size < enough:
            note = f"N = {size} cannot be trusted: the effective sample size is too small below N = {enough:.0f}"
        if note:
            warnings.warn(f"{target.prior}, {target.operator}, y = {target.y}: {note}.", PostlensWarning, 2)
        yield {**target._asdict(), "t": t, "N": size, "ess": size * models[0].ess_per_sample, "trusted": not note}
