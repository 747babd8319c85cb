"""A program written against the manual of the first release. It prints what it finds, as JSON.

program_0_1.json is what that release printed. Neither file may be edited to suit a later one.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import postlens

warnings.simplefilter("ignore", postlens.PostlensWarning)
found, grid = {}, {"n_t": 101, "n_x": 80}


def command(*arguments):
    done = subprocess.run([sys.executable, "-m", "postlens", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def guidance(x, t, problem):
    x.requires_grad_()
    residual = problem.y - problem.operator(problem.denoise(x, t))
    variance = problem.sigma**2 + 1 - problem.schedule.alpha_bar(t) + 0 * problem.schedule.beta(t)
    return torch.autograd.grad(-(residual**2).sum() / (2 * variance), x)[0]


def sampler(x, times, problem, rng):
    x0 = torch.as_tensor(rng.choice([-1.8, 0.2, 2.2], (len(x), 1)))
    yield times[-1], x0, problem.log_likelihood(x0)


methods = {"exact": "exact", "ours": guidance, "z": {"kind": "zeta_dps", "zeta": [0.05, 0.3]}, "fsr": "fsr"}
methods["weighted"] = {"kind": "sampler", "function": sampler, "follows_posterior": False, "particles": 500}
line = postlens.diagnose("tri_equal", "identity", 1.1, sigma=0.5, methods=methods, grid=grid, sizes=[256], seed=3)
for name in ("tv", "hallucinated_mass", "weight_error", "spread_ratio", "onset_t", "zeta", "evaluations"):
    found[name] = line[name].fillna(-1).values.tolist()
found["samplers"] = line.sampler.values.tolist()
found["curves"] = line.tv_t.sel(sampler="ours").values[::25].tolist()
found["modes"] = line.mode_weight.sel(sampler="ours").values.tolist() + line.true_mode_weight.values.tolist()

rng = np.random.default_rng(0)
frame = pd.DataFrame(rng.standard_normal((300, 2)) + np.repeat([[4, 0], [0, 0]], 150, 0), columns=["a", "b"])
plane = postlens.diagnose(
    frame.assign(side=["right"] * 150 + ["left"] * 150),
    [[1, 1]],
    2,
    covariance=[[1.0]],
    labels="side",
    standardise=True,
    methods=["tmpd", "ddrm"],
    grid=grid,
    solver={"particles": 300},
)
found["plane"] = [*plane.sliced_w1.values, *plane.data_scale.values, *plane.true_mode_weight.values]
for name, dataset in {"line": line, "plane": plane}.items():
    found[f"names of {name}"] = sorted(f"{key}({' '.join(value.dims)})" for key, value in dataset.variables.items())

truth, x = postlens.posterior("bi_asym", "quadratic", 2.89), np.array([[0.5]])
members = (
    "log_marginal marginal_score denoiser_mean denoiser_covariance log_likelihood likelihood_score log_density score"
)
found["posterior"] = [getattr(truth, name)(x, t=0.3).item() for name in members.split()]
at = truth.denoiser(x[0], 0.3)
found["denoiser"] = [*at.weights, *at.means.ravel(), *at.covariances.ravel(), truth.log_evidence]
found["kind"] = truth.kind
found["draws"] = truth.sample(2, 0.1, 5).ravel().tolist()

frame.to_csv("data.csv", index=False)
Path("study.yaml").write_text(
    "grid: {n_t: 41, n_x: 60}\noperators: {identity: {sigma: 0.5}}\nmethods: {zeta_dps: {kind: zeta_dps, zeta: 0.15}}\n"
    "priors: {mine: {kind: samples, path: data.csv, columns: [b]}}\ncompare: [fsr, zeta_dps, tmpd]\nsizes: [64]\n"
    "convergence: {sizes: [16], repeats: 2}\nstep_check: {substeps: [2]}\n"
    "targets: [{prior: mine, operator: identity, y: {noon: 0.5}}]\n"
)
found["plan"] = postlens.plan("study.yaml", t=0.05, tv=0.01).to_dataframe().N.tolist()
found["planned"] = command("plan", "study.yaml", "--t", "0.05", "--tv", "0.01")
command("run", "study.yaml", "--out", "out", "--cores", "2", "--", "densities", "tables", "figure1", "overview")
results = postlens.open_results("out")
found["density"] = float(results["densities/mine/identity/y=noon/tmpd"].density.max())
found["table"] = results["tables/failures"].to_dataset().to_dataframe().tv.tolist()
files = [path for path in Path("out").rglob("*.*") if path.suffix in (".nc", ".csv", ".pdf", ".png")]
found["names of files"] = sorted(path.as_posix() for path in files)
found["names of columns"] = [
    f"{path.stem}.{name}" for path in Path("out/tables").iterdir() for name in pd.read_csv(path)
]
try:
    postlens.posterior("no such prior", "identity", 0)
except postlens.PostlensError:
    print(json.dumps(found, indent=1))
