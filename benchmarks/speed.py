"""One sampler law, one FSR field and, with --workflow, the whole paper, each against the usual way."""

import timing  # isort: skip

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import baseline
import numpy as np
import pandas
from paper import PLAN, experiment_of, grid_law

from postlens.files.netcdf import read_record
from postlens.model.law import total_variation
from postlens.reference.posterior import finite_sample
from postlens.study.experiment import Experiment
from postlens.study.plan import Target

TARGETS = [
    Target("bi_asym", "identity_lownoise", "-1.7"),
    Target("pent_asym", "identity", "-2.7"),
    Target("wide", "gain_shift", "-2.0"),
    Target("wild", "quadratic", "16.0"),
]
SWEEP = np.array(PLAN.study["methods"]["zeta_dps"]["zeta"])[:, None, None]
# Python runs this in every job, and it notes the job's rule, CPU time and peak memory.
METER = """
import atexit, os, sys, time

def note():
    peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
    with open(os.path.join(os.path.dirname(__file__), "usage.csv"), "a") as file:
        file.write(f"{sys.argv[3]},{time.process_time()},{int(peak) / 1e3}\\n")

if "postlens.study.run" in sys.orig_argv:
    atexit.register(note)
"""


def laws() -> dict[str, float]:
    """The baseline's seconds for a run of each method."""
    seconds = {}
    for method in ("sigma_dps", "zeta_dps", "pigdm", "tmpd"):
        targets = [target for target in TARGETS if not PLAN.obstacle(target, method)]
        usual, ours = [], []
        for target in targets:
            e = experiment_of(target)
            usual.append(timing.timed(baseline.sampler_law, e.problem, method, e.times, e.cells, repeats=2)[0])
            ours.append(timing.timed(grid_law, target, method)[0])
        seconds[method] = np.mean(usual)
        print(f"{method}: {np.mean(ours):.3f} s against {np.mean(usual):.2f} s, {sum(usual) / sum(ours):.0f}×")
    swept = np.mean([timing.timed(grid_law, target, "zeta_dps", SWEEP)[0] for target in TARGETS]) / len(SWEEP)
    print(f"zeta_dps within its sweep: {swept:.3f} s a law, {seconds['zeta_dps'] / swept:.0f}×")
    return seconds


def field(experiment: Experiment, samples: np.ndarray) -> np.ndarray:
    return experiment.law_of(finite_sample(experiment.problem, samples).given_y).mass[0]


def fields() -> float:
    """The baseline's seconds for a field."""
    e, rng = experiment_of(TARGETS[0]), np.random.default_rng(0)
    samples = e.problem.prior.sample(4096, rng)
    usual, dense = timing.timed(baseline.fsr_field, e.problem, samples, e.times, e.cells, repeats=1)
    ours, found = timing.timed(field, e, samples)
    million = timing.timed(field, e, e.problem.prior.sample(1_000_000, rng))[0]
    tv = total_variation(found, dense).max()
    print(f"FSR at N = 4096: {ours:.3f} s against {usual:.1f} s, {usual / ours:.0f}×, within TV {tv:.0e}")
    print(f"FSR at N = 1,000,000: {million / ours:.1f} times the cost at N = 4096")
    return usual


def workflow(run_seconds: dict[str, float], field_seconds: float) -> None:
    """The baseline is charged for its sampler runs and FSR fields alone: for no reference, table or figure."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryDirectory() as meter:
        Path(meter, "sitecustomize.py").write_text(METER)
        command = [sys.executable, "-m", "postlens", "run", "--out", out, "--cores", "2", "--", "--quiet", "all"]
        before = os.times()
        _, status, usage = os.wait4(subprocess.Popen(command, env=os.environ | {"PYTHONPATH": meter}).pid, 0)
        assert status == 0
        wall, size = os.times().elapsed - before.elapsed, sum(f.stat().st_size for f in Path(out).rglob("*"))
        jobs = pandas.read_csv(Path(meter, "usage.csv"), names=["rule", "seconds", "MB"]).groupby("rule")
        table = steps = 0.0
        for job in PLAN.everything:
            method = job.spec.get("method", {})
            seconds = run_seconds.get(method.get("kind"), run_seconds["sigma_dps"])
            if job.module == "steps":
                steps += seconds * read_record(Path(out, job.outputs[0]))["substeps"][1:].sum()
            else:
                table += {"grid": seconds * len(method.get("zeta", [0])), "fsr": field_seconds}.get(job.module, 0)
    cpu = usage.ru_utime + usage.ru_stime
    print(f"snakemake all: {cpu:.0f} s of CPU, {wall:.0f} s on two cores")
    print(f"  baseline: {table + steps:.0f} s, {(table + steps) / cpu:.1f}×")
    print(f"  baseline without the step check, which ours includes: {table:.0f} s, {table / cpu:.1f}×")
    print(f"  results: {size / 1e6:.0f} MB")
    print(jobs.agg({"seconds": ["count", "sum", "max"], "MB": "max"}).round(1))


if __name__ == "__main__":
    measured = laws(), fields()
    if "--workflow" in sys.argv:
        workflow(*measured)
