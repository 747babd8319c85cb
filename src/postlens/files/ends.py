"""Samples as a caller passes them."""

import numpy as np
from scipy.special import logsumexp, softmax

from postlens.files.binary import finite_numbers
from postlens.files.images import in_shape
from postlens.model.bases import Shape
from postlens.model.end import End
from postlens.model.errors import PostlensError


def end_from_arrays(
    samples: np.ndarray,
    log_weights: np.ndarray | None,
    runs: np.ndarray | None,
    dimension: int,
    shape: Shape | None = None,
) -> End:
    """Each row is a sample, and any further axes are flattened, or must be those of an image of `shape`."""
    if samples.dtype.kind == "f" and samples.size and not np.isfinite(samples).all():
        bad = ~np.isfinite(samples).reshape(len(np.atleast_1d(samples)), -1).all(1)
        raise PostlensError(
            f"samples: {bad.sum()} of {len(bad)} are NaN or infinite, first in row {bad.argmax() + 1}. Did it diverge?"
        )
    if shape and samples.dtype.kind in "iub":
        raise PostlensError(
            f"samples holds {samples.dtype} values. Give floats in the prior's units, before any rounding."
        )
    if shape and samples.size == dimension > 1:
        samples = in_shape(samples, shape, "samples")[None]
    x = finite_numbers(in_shape(samples, shape, "samples", 1) if shape else samples, "samples")
    if not len(x) or x[0].size != dimension:
        raise PostlensError(
            f"samples is shaped {x.shape}, where (K, {dimension}) is needed, with a sample in each row."
        )
    logs = np.zeros(len(x)) if log_weights is None else log_weights
    if logs.shape != (len(x),):
        raise PostlensError(f"log_weights is shaped {logs.shape}, where ({len(x)},) is needed: one for each sample.")
    if logs.dtype.kind not in "fiu" or not np.isfinite(logs.max()):
        raise PostlensError("log_weights must be numbers, with no NaN or +inf, and not every weight may be zero.")
    if runs is not None:
        runs, logs = by_run(runs, logs, "judge")
    return End(x.reshape(len(x), dimension), softmax(logs.astype(float)), runs=runs)


def by_run(labels: np.ndarray, log_weights: np.ndarray, place: str) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's run as a number, and log-weights along the last axis that give every run the same total."""
    if labels.shape != log_weights.shape[-1:]:
        raise PostlensError(f"{place}: runs is shaped {labels.shape}, where {log_weights.shape[-1:]} is needed.")
    names, runs = np.unique(labels, return_inverse=True)
    totals = np.stack([logsumexp(log_weights[..., runs == run], axis=-1) for run in range(len(names))], axis=-1)
    if not np.isfinite(totals).all():
        raise PostlensError(f"{place}: every weight of some run is zero.")
    return runs, log_weights - totals[..., runs]
