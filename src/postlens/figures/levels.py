"""Samplers against the truth on their way, over noise levels or, where those are not known, over time."""

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from postlens.figures.style import TRUTH, colours, text
from postlens.model.law import nearest


def has_levels(found: xarray.Dataset) -> bool:
    return "tv_t" in found and int(found["tv_t"].count()) > 1


def tv_over_levels(found: xarray.Dataset, ax: Axes) -> None:
    for own, at, colour in _each(found, ax):
        ax.plot(at, own["tv_t"], color=colour, label=text(own["sampler"].item()))
        if own["tv_floor_t"].any():
            ax.plot(at, own["tv_floor_t"], ":", color=colour, lw=0.7)
        onset = own["onset_t"].item() if "onset_t" in own else np.nan
        if onset == onset:
            ax.plot(
                at[nearest(own["t"].to_numpy(), onset)], own["tv_t"].sel(t=onset, method="nearest"), "o", color=colour
            )
    ax.set(ylabel="TV (dot: onset)", ylim=(0, max(ax.get_ylim()[1], 0.2)))


def spread_over_levels(found: xarray.Dataset, ax: Axes) -> None:
    ax.axhline(1, color=TRUTH, lw=2.5)
    for own, at, colour in _each(found, ax):
        ax.plot(at, own["spread_ratio_t"], color=colour)
    low, high = ax.get_ylim()
    ax.set(ylabel="Relative spread", ylim=(max(min(low, 0.8), 0), min(max(high, 1.2), 5)))


def _each(found: xarray.Dataset, ax: Axes) -> list[tuple[xarray.Dataset, np.ndarray, str]]:
    """Also labels the axis, along which sampling runs from right to left."""
    clock = "noise_level" if "noise_level" in found else "t"
    if clock == "t":
        ax.set_xlabel("Time t")
    else:
        ax.set(xscale="log", xlabel="Noise level")
        ax.xaxis.set_major_formatter(FuncFormatter(lambda level, _: f"{level:g}"))
    ax.grid(axis="y")
    each = [
        (found.sel(sampler=name).dropna("t", subset=["tv_t"]), colour)
        for name, colour in colours(found["sampler"].values.tolist()).items()
    ]
    return [(own, own[clock].to_numpy(), colour) for own, colour in each if own.sizes["t"]]
