"""One table of the study, from its parts."""

import math
from collections.abc import Iterator

import numpy as np

from postlens.diagnostics.sample_size import distrust
from postlens.files.record import Record
from postlens.files.tables import Row, join_tables
from postlens.study.job import Job, Store


def run(job: Job, store: Store) -> None:
    table, parts = job.spec["table"], job.needs.values()
    reduce = {"convergence": _convergence, "benchmark": _benchmark, "benchmark_time": _benchmark_time}.get(table)
    if reduce:
        store.save_table(job, table, (row for part in parts for row in reduce(part, store.load(part))))
    else:
        join_tables(store.root / job.outputs[0], table, (store.root / part.output(table) for part in parts))


def _convergence(job: Job, record: Record) -> Iterator[Row]:
    for i, (size, ess) in enumerate(zip(record["N"], record["expected_ess"], strict=True)):
        for j, t in enumerate(record["t"]):
            tv = record["tv"][i, :, j]
            yield job.spec["names"] | {
                "N": size,
                "t": t,
                "tv_median": np.median(tv),
                "tv_mean": tv.mean(),
                "tv_mean_error": _standard_error(tv),
                "tv_predicted": record["tv_predicted"][i, j],
                "tv_predicted_from_samples": record["tv_predicted_from_samples"][i, j],
                "ess": ess,
                "trusted": not distrust(ess),
                "note": distrust(ess),
            }


def _benchmark(job: Job, record: Record) -> Iterator[Row]:
    from scipy.special import stdtrit

    w1 = record["final_w1"]
    margin = stdtrit(len(w1) - 1, 0.975) * _standard_error(w1)  # Student's 95% interval, over problems
    yield (
        job.spec
        | job.spec["names"]
        | {
            "evaluations": record.attrs["evaluations"],
            "sliced_w1": w1.mean(),
            "low": w1.mean() - margin,
            "high": w1.mean() + margin,
            "floor": record["final_w1_floor"].mean(),
            "diverged_mass": record["mass_diverged"].mean(),
            "least_ess": record["least_ess"].min(),
        }
    )


def _benchmark_time(job: Job, record: Record) -> Iterator[Row]:
    means = record["sliced_w1"].mean(0), record["sliced_w1_floor"].mean(0)
    for t, w1, floor in zip(record["checkpoint"], *means, strict=True):
        yield job.spec | job.spec["names"] | {"t": t, "sliced_w1": w1, "floor": floor}


def _standard_error(values: np.ndarray) -> float:
    return values.std(ddof=1) / math.sqrt(len(values))
