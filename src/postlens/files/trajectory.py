"""Particles that another program saved, at its own times."""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from postlens.files.binary import finite_numbers, read_arrays
from postlens.files.ends import by_run
from postlens.files.images import in_shape
from postlens.model.bases import Shape
from postlens.model.errors import PostlensError, PostlensWarning
from postlens.model.schedule import Schedule


class Trajectory(NamedTuple):
    t: np.ndarray  # (T,), falling
    x: np.ndarray  # (T, K, d), in the variance-preserving scaling
    log_weights: np.ndarray | None  # (T, K)
    runs: np.ndarray | None  # (K,), numbered from 0


def read_trajectory(path: Path, schedule: Schedule, scaling: str, shape: Shape) -> Trajectory:
    return trajectory_from_arrays(read_arrays(path, coordinates=True), str(path), schedule, scaling, shape)


def trajectory_from_arrays(
    arrays: dict[str, np.ndarray], place: str, schedule: Schedule, scaling: str, shape: Shape
) -> Trajectory:
    """`alpha_bar` or `sigma`, if present, gives the noise of a program with another schedule, and replaces `t`."""
    clock = next((name for name in ("alpha_bar", "sigma", "t") if name in arrays), None)
    if clock is None or "x" not in arrays:
        raise PostlensError(f"{place} needs the arrays t and x, but has: {', '.join(arrays) or 'none'}.")
    t = _times(clock, finite_numbers(arrays[clock], f"{place}, array {clock!r}"), place, schedule)
    x, dimension = np.asarray(arrays["x"]), math.prod(shape)
    if x.ndim < 2 or len(x) != len(t) or np.prod(x.shape[2:]) != dimension or x.shape[1] < 2:
        raise PostlensError(
            f"{place}: x is shaped {x.shape}, where ({len(t)}, K, {dimension}) is needed: "
            "times, two or more particles, and the prior's dimension."
        )
    if x.dtype.kind == "f" and len(bad := t[~np.isfinite(x).reshape(len(x), -1).all(1)]):
        raise PostlensError(f"{place}: x is NaN or infinite at t = {bad.max():.4g}.")
    x, order = in_shape(x, shape, f"{place}: x", 2) if len(shape) > 1 else x, np.argsort(-t)
    x = finite_numbers(x, f"{place}, array 'x'").reshape(len(t), -1, dimension)[order]
    if scaling == "ve":
        x *= np.sqrt(schedule.alpha_bar(t[order]))[:, None, None]
    for name in arrays.keys() - {"x", "log_weights"}:
        if arrays[name].shape == x.shape[:2]:
            message = f"{place}: the array {name!r} is ignored. If it holds weights, save their logs as log_weights."
            warnings.warn(message, PostlensWarning, 2)
    log_weights = arrays.get("log_weights")
    if log_weights is not None:
        if log_weights.shape != x.shape[:2]:
            raise PostlensError(f"{place}: log_weights is shaped {log_weights.shape}, where {x.shape[:2]} is needed.")
        if log_weights.dtype.kind not in "fi" or not np.isfinite(log_weights.max(1)).all():
            raise PostlensError(f"{place}: log_weights has NaN or +inf, or a time at which every weight is zero.")
        log_weights = log_weights[order].astype(float)
    if "runs" not in arrays:
        return Trajectory(t[order], x, log_weights, None)
    runs, log_weights = by_run(arrays["runs"], np.zeros(x.shape[:2]) if log_weights is None else log_weights, place)
    return Trajectory(t[order], x, log_weights, runs)


def _times(clock: str, values: np.ndarray, place: str, schedule: Schedule) -> np.ndarray:
    if values.ndim != 1 or not len(values) or len(np.unique(values)) < len(values):
        raise PostlensError(f"{place}: {clock} must be a list of different values, one for each time.")
    if clock == "t":
        if values.min() < 0 or values.max() > 1 + 1e-6:
            raise PostlensError(
                f"{place}: t runs from {values.min():g} to {values.max():g}, but diffusion time lies in [0, 1]. "
                "For step numbers or noise levels, save the array alpha_bar or sigma."
            )
        return values
    alpha_bar = values if clock == "alpha_bar" else 1 / (1 + values**2)
    if values.min() < 0 or alpha_bar.min() < 1e-100 or alpha_bar.max() > 1:
        raise PostlensError(f"{place}: alpha_bar must lie in (0, 1], and sigma must not be negative.")
    return np.array([schedule.time_at(value) for value in alpha_bar])
