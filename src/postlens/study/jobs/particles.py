"""A sampler's law from particles: those that torch runs here, or those in a trajectory file."""

from collections.abc import Iterator

import numpy as np

from postlens.files.record import Record
from postlens.model.chain import Chain
from postlens.solvers.particles import Particles, guided_sampler, normalised, run_particles
from postlens.study.build import trajectory_of
from postlens.study.experiment import Experiment
from postlens.study.guidance import add_score_errors, add_sweep, merged_cells, picture_times
from postlens.study.job import Job, Store
from postlens.study.methods import build_chain, build_sampler, samplers_problem, who
from postlens.study.observer import Observer
from postlens.study.progress import Progress


def run(job: Job, store: Store) -> None:
    experiment = Experiment(job.spec, job.folder)
    from_file = job.spec["method"]["kind"] == "trajectory"
    store.save(job, _replayed(job, experiment) if from_file else _sampled(job, store, experiment))


def _replayed(job: Job, experiment: Experiment) -> Record:
    dimension = experiment.problem.prior.dimension
    t, x, log_weights = trajectory_of(job.spec["method"], job.folder, experiment.schedule, dimension)
    weights = map(normalised, np.zeros(x.shape[:2]) if log_weights is None else log_weights)
    return Observer(experiment, map(Particles, t.tolist(), x, weights)).record()


def _sampled(job: Job, store: Store, experiment: Experiment) -> Record:
    spec, solver, times = job.spec, job.spec["solver"], experiment.times
    problem, progress = samplers_problem(experiment, job, store), Progress(spec["names"])
    zetas = spec["method"].get("zeta", [None])
    runs = 1 if len(zetas) == 1 else len(zetas) + 1

    def chain_at(zeta: float | None) -> Chain | None:
        return build_chain(spec, job.folder, lambda: experiment.posterior, zeta) if "substeps" in solver else None

    def stream(chain: Chain | None, done: int) -> Iterator[Particles]:
        sampler = guided_sampler(chain, experiment.cells.horizon) if chain else build_sampler(spec, job.folder)
        problem.cost.clear()
        # Every ζ gets the same noise, so that chance does not choose among them.
        for state in run_particles(
            sampler, problem, times, solver["particles"], spec["seed"], solver["device"], who(spec)
        ):
            progress((done + 1 - state.t / times[-1]) / runs)
            yield state

    tv, floors, pictures, endings = [], [], [], []
    for done in range(runs - 1):
        trial = Observer(experiment, stream(chain_at(zetas[done]), done), in_full=False)
        endings.append(experiment.summarise(trial.judged.x, trial.judged.weights)[0])
        judgement = trial.judgement()
        tv.append(judgement["judged_tv"])
        floors.append(judgement["judged_floor"])
        pictures.append(merged_cells(trial.law.mass[0, picture_times(len(times))]))

    zeta = zetas[int(np.argmin(np.subtract(tv, floors))) if tv else 0]
    chain = chain_at(zeta)
    observer = Observer(experiment, stream(chain, runs - 1))
    record = observer.record()
    record.attrs["evaluations"] = problem.cost["points"] / solver["particles"]
    if zeta is not None:
        record.attrs["zeta"] = zeta
    if tv:
        add_sweep(record, zetas, np.array(tv), times[picture_times(len(times))], np.array(pictures))
        record.add("sweep_floor", "zeta", floors)
    if chain and problem.prior.dimension == 1:
        add_score_errors(record, observer.law, chain, problem, experiment)
        if tv:
            record.add("sweep_mass", "zeta cell", np.array(endings)[:, 0])
    return record
