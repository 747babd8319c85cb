"""A guided chain's law, by the grid solver."""

import numpy as np

from postlens.model.chain import Chain
from postlens.model.law import nearest, total_variation
from postlens.solvers.grid import Evolution
from postlens.study.experiment import Experiment
from postlens.study.guidance import add_score_errors, add_sweep, merged_cells, picture_times
from postlens.study.job import Job, Store
from postlens.study.methods import build_chain, samplers_problem


def run(job: Job, store: Store) -> None:
    spec, experiment = job.spec, Experiment(job.spec, job.folder)
    problem, times, cells = samplers_problem(experiment, job, store), experiment.times, experiment.cells

    def chain_at(zeta: object) -> Chain:
        return build_chain(spec, job.folder, lambda: experiment.posterior, zeta)

    def solve(chain: Chain) -> Evolution:
        return Evolution(chain, problem, times, cells.horizon, spec["solver"]["resolution"])

    zetas = spec["method"].get("zeta", [None])
    best = 0
    if len(zetas) > 1:
        sweep, at = solve(chain_at(np.array(zetas)[:, None, None])), nearest(times, spec["readout"])
        endings = sweep.law(cells, slice(at, at + 1)).mass[:, 0]
        tv = total_variation(endings, experiment.law_of(experiment.posterior.given_y, times[[at]]).mass[0])
        best = int(tv.argmin())

    # The best is solved again alone, so that it equals the run of a study that pins it.
    chain = chain_at(zetas[best])
    law = solve(chain).law(cells)
    record = experiment.record(law, evaluations=(len(times) - 1) * chain.substeps)
    if zetas[best] is not None:
        record.attrs["zeta"] = zetas[best]
    if len(zetas) > 1:
        pictures = sweep.law(cells, picture_times(len(times)))
        add_sweep(record, zetas, tv, pictures.t, merged_cells(pictures.mass))
        record.add("sweep_mass", "zeta cell", endings)
    add_score_errors(record, law, chain, problem, experiment)
    store.save(job, record)
