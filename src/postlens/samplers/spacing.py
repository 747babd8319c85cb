"""Where a sampler's steps fall. Noise levels are √((1−ᾱ)/ᾱ), and every sequence here runs from high to low."""

from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from postlens.model.schedule import Schedule
from postlens.options import numbers
from postlens.spelling import folded, suggestion

NAMED = ("even", "quadratic", "edm")
MOST = 10_000  # steps
DDPM = np.sqrt(1 / np.cumprod(1 - np.linspace(1e-4, 0.02, 1000)) - 1)  # the level at each step of Ho et al.'s schedule


def _spacing(given: Any) -> str | list[float]:
    if isinstance(given, str):
        if folded(given) not in NAMED:
            raise ValueError(f"{given!r:.40} is unknown. {suggestion(given, NAMED)} It may also list noise levels.")
        return folded(given)
    levels = np.ravel(numbers(given)).tolist()
    if not 2 <= len(levels) <= MOST + 1 or any(lower >= level for level, lower in pairwise(levels)):
        raise ValueError(f"a list must have 2 to {MOST + 1:,} noise levels, each below the one before.")
    if levels[-1] < 0 or not all(1e-5 <= level <= 1e5 for level in levels if level):
        raise ValueError("a noise level must lie between 1e-5 and 1e5, except that the last may be 0.")
    return levels


Spacing = Annotated[Any, AfterValidator(_spacing)]


def spaced(name: str, steps: int, first: float, last: float, schedule: Schedule) -> np.ndarray:
    """The times of `steps` steps from `first` down to `last`."""
    if name == "edm":
        inner = edm_levels(schedule.noise_level(first), schedule.noise_level(last), steps + 1)[1:-1]
        return np.array([first, *times_at(inner, schedule), last])
    left = np.linspace(1, 0, steps + 1)
    return last + (first - last) * (left**2 if name == "quadratic" else left)


def times_at(levels: np.ndarray, schedule: Schedule) -> np.ndarray:
    return np.array([schedule.time_at(1 / (1 + level**2)) for level in levels.tolist()])


def edm_levels(high: float, low: float, count: int) -> np.ndarray:
    """Karras et al.'s, which are evenly spaced in σ^(1/7)."""
    return np.linspace(high ** (1 / 7), low ** (1 / 7), count) ** 7


def ddpm_levels(steps: int, from_the_top: bool = True) -> np.ndarray:
    """Evenly many of DDPM's 1000, and then 0. A program that strides up from step 0 starts one stride below the top."""
    indices = np.linspace(0, 999, steps).round() if from_the_top else np.arange(steps) * (1000 // steps)
    return np.append(DDPM[indices.astype(int)][::-1], 0)
