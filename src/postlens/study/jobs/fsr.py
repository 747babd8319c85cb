"""The finite-sample posterior of N draws from the prior."""

import numpy as np

from postlens.reference.posterior import finite_sample
from postlens.study.experiment import Experiment
from postlens.study.job import Job, Store

JUDGED = 4000  # direct samples, by which its modes are judged in several dimensions


def run(job: Job, store: Store) -> None:
    experiment, rng = Experiment(job.spec, job.folder), np.random.default_rng(job.spec["seed"])
    problem = experiment.problem
    fsr = finite_sample(problem, problem.prior.sample(job.spec["N"], rng))
    record = experiment.record(experiment.law_of(fsr.given_y), ess=fsr.ess)
    if problem.prior.dimension > 1:
        record.attrs["judged_t"] = t = experiment.readout
        record.add("judged_x", "particle dimension", fsr.sample(JUDGED, t, rng))
        record.add("judged_weight", "particle", np.full(JUDGED, 1 / JUDGED))
    store.save(job, record)
