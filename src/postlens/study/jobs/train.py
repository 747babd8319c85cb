"""A score network for a learned prior, saved as plain arrays."""

import numpy as np

from postlens.files.record import Record
from postlens.model.network import train
from postlens.model.schedule import Schedule
from postlens.study.build import build_prior
from postlens.study.job import Job, Store
from postlens.study.progress import Progress


def run(job: Job, store: Store) -> None:
    spec, model, rng = job.spec, job.spec["model"], np.random.default_rng(job.spec["seed"])
    prior = build_prior(spec["prior"], job.folder).mixture
    if spec["prior"]["kind"] == "samples":
        samples = rng.permutation(prior.means)[: model["samples"]]
    else:
        samples = prior.sample(model["samples"], rng)
    sizes, progress = (model["width"], model["steps"]), Progress({"job": job.outputs[0]})
    weights, losses = train(samples, Schedule(**spec["schedule"]), spec["t_min"], *sizes, spec["seed"], progress)
    record = Record()
    record.add("loss", "step", losses)
    for name, value in weights.items():
        name = name.replace(".", "_")
        record.add(f"parameter_{name}", " ".join(f"{name}_{axis}" for axis in range(value.ndim)), value)
    store.save(job, record)
