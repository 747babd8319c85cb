"""FSR's error against N, measured over repeats and predicted."""

import numpy as np

from postlens.diagnostics.sample_size import ErrorModel
from postlens.files.record import Record
from postlens.model.law import total_variation
from postlens.reference.field import cell_masses
from postlens.reference.posterior import finite_sample
from postlens.study.experiment import Experiment
from postlens.study.job import Job, Store
from postlens.study.progress import Progress

SELF_PREDICTED = 20  # repeats that also predict their own error, from their samples alone


def run(job: Job, store: Store) -> None:
    spec, experiment = job.spec, Experiment(job.spec, job.folder)
    problem, cells, times, sizes = experiment.problem, experiment.cells, spec["times"], spec["sizes"]
    alpha_bars = [problem.schedule.alpha_bar(t) for t in times]
    truth = np.array([cell_masses(experiment.posterior.given_y, a, cells) for a in alpha_bars])
    tv = np.empty((len(sizes), spec["repeats"], len(times)))
    from_samples = np.empty_like(tv[:, :SELF_PREDICTED])
    progress = Progress(spec["names"])
    for i, size in enumerate(sizes):
        rng = np.random.default_rng([spec["seed"], size])
        for repeat in range(spec["repeats"]):
            fsr = finite_sample(problem, problem.prior.sample(size, rng))
            tv[i, repeat] = total_variation(np.array([cell_masses(fsr.given_y, a, cells) for a in alpha_bars]), truth)
            if repeat < SELF_PREDICTED:
                own = ErrorModel(fsr, np.ones(1))
                from_samples[i, repeat] = [own.constant(t, cells) for t in times]
            progress((i + repeat / spec["repeats"]) / len(sizes))

    known, root = ErrorModel.of_known_prior(problem, times[0], np.ones(1)), np.sqrt(sizes)[:, None]
    record = Record()
    record.add("N", "N", np.array(sizes, np.int32))
    record.add("t", "t", times)
    record.add("tv", "N repeat t", tv)
    record.add("tv_predicted", "N t", [known.constant(t, cells) for t in times] / root)
    record.add("tv_predicted_from_samples", "N t", from_samples.mean(1) / root)
    record.add("expected_ess", "N", known.ess_per_sample * np.array(sizes))
    store.save(job, record)
