"""The true posterior on the grid."""

import numpy as np

from postlens.diagnostics.sample_size import ErrorModel
from postlens.study.experiment import Experiment
from postlens.study.job import Job, Store


def run(job: Job, store: Store) -> None:
    experiment = Experiment(job.spec, job.folder)
    posterior = experiment.posterior
    law = experiment.law_of(posterior.given_y)
    record = experiment.record(law, reference=posterior.kind, log_evidence=posterior.log_evidence)
    if posterior.kind == "finite sample":
        record.attrs["ess"] = posterior.ess
        models = [ErrorModel(posterior, axis) for axis in experiment.axes]
        constants = [[model.constant(t, experiment.cells) for t in law.t.tolist()] for model in models]
        record.add_projected("tv_predicted", "t", np.array(constants) / np.sqrt(len(posterior.prior)))
    store.save(job, record)
