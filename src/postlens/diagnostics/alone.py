"""The verdict on a set of samples, with no run behind them."""

import math

import numpy as np
import xarray

from postlens.diagnostics.end.judge import DETECTABLE, Judge, Judgement, sensitivity
from postlens.diagnostics.pictures import has_pictures, pictures
from postlens.model.end import End
from postlens.model.problem import Problem
from postlens.reference.posterior import Posterior

OF_THE_END = ("mean_error", "spread_ratio", "weight_error", "missed_mass", "hallucinated_mass", "diverged_mass")
LISTED = 1e-3  # a mode is listed when the truth or the sampler has this much on it


def judge_samples(
    problem: Problem, posterior: Posterior, end: End, empirical: bool | None = None, seed: int = 0
) -> xarray.Dataset:
    """With no readout time, the measures under their plain names are the end's too."""
    reach = max(
        np.abs(one.means).max() + 4 * math.sqrt(one.largest_variances.max())
        for one in (problem.prior, posterior.given_y)
    )
    found = Judge(problem, posterior, 200 * max(reach, 5), seed)(end, empirical=empirical)
    listed = np.maximum(found.mode_weights, found.true_mode_weights) >= LISTED
    verdict = xarray.Dataset(
        {
            "verdict": found.verdict,
            **end_variables(found),
            **{name: found.numbers[name] for name in (*OF_THE_END, "ess")},
            "judged_t": 0.0,
            "reference_ess": posterior.ess if posterior.ess < math.inf else math.nan,
            "trusted": not found.doubts,
            "note": "; ".join(
                found.doubts
                or ([sensitivity(*(found.numbers[name] for name in DETECTABLE))] if found.verdict == "clean" else [])
            ),
            "mode_weight": ("mode", found.mode_weights[listed]),
            "true_mode_weight": ("mode", found.true_mode_weights[listed]),
        },
        {"mode": np.array(found.frame.names)[listed]},
        {"reference": posterior.kind},
    )
    if has_pictures(problem.origin.shape):
        return verdict.assign(pictures(problem, posterior.given_y, found))
    return verdict


def end_variables(found: Judgement) -> dict[str, str | float]:
    numbers = {
        f"end_{name}" if name in OF_THE_END else name: value for name, value in found.numbers.items() if name != "ess"
    }
    return {"findings": "; ".join(found.findings), "location": found.where, **numbers}
