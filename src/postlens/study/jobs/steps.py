"""A guided chain again, with more sub-steps until its law at the readout time stops changing."""

from dataclasses import replace

import numpy as np

from postlens.files.record import Record
from postlens.model.law import nearest, total_variation
from postlens.solvers.grid import Evolution
from postlens.study.experiment import Experiment
from postlens.study.job import Job, Store
from postlens.study.methods import build_chain, samplers_problem

CONVERGED = 0.02  # in TV, from one rung of the ladder to the next


def run(job: Job, store: Store) -> None:
    spec, experiment, base = job.spec, Experiment(job.spec, job.folder), store.load(job.needs["law"])
    problem, cells = samplers_problem(experiment, job, store), experiment.cells
    chain = build_chain(spec, job.folder, lambda: experiment.posterior, base.attrs.get("zeta"))
    at = nearest(experiment.times, spec["readout"])
    times = experiment.times[min(at, len(experiment.times) - 2) :]
    ladder, endings, converged = [chain.substeps], [base.law.mass[0, at]], False
    for substeps in spec["ladder"]:
        if substeps > chain.substeps and not converged:
            finer = Evolution(
                replace(chain, substeps=substeps), problem, times, cells.horizon, spec["solver"]["resolution"]
            )
            ladder.append(substeps)
            endings.append(finer.law(cells, slice(2)).mass[0, nearest(times, spec["readout"])])
            converged = bool(total_variation(*endings[-2:]) < CONVERGED)
    record = Record(attrs={"converged": np.int32(converged)})
    record.add("substeps", "substeps", np.array(ladder, np.int32))
    record.add("step_mass", "substeps cell", endings)
    store.save(job, record)
