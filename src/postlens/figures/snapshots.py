"""Particles over exact samples, in the plane of the first two projections."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from postlens.figures.scene import Scene
from postlens.figures.style import WIDTH, colours, text
from postlens.model.datasets import array

DIMS = ("snapshot", "shown", "plane")


def page(scenes: Sequence[Scene], small: bool) -> Figure:
    counts = [max(shown.data.sizes["snapshot"] for shown in scene.methods) for scene in scenes]
    widest = max(len(scene.methods) for scene in scenes)
    figure = Figure((max(WIDTH, 1.1 * widest), 1.25 * sum(counts) + 0.6 * len(scenes)), layout="constrained")
    colour = colours(shown.method for scene in scenes for shown in scene.methods)
    parts = figure.subfigures(len(scenes), squeeze=False, height_ratios=counts)[:, 0]
    for part, scene, count in zip(parts, scenes, counts, strict=True):
        axes = part.subplots(count, len(scene.methods), sharex=True, sharey=True, squeeze=False)
        exact = np.concatenate(
            [
                array(shown.data, "snapshot_exact", *DIMS).reshape(-1, len(scene.projections[:2]))
                for shown in scene.methods
            ]
        )
        low, high = exact.min(0) - 1, exact.max(0) + 1
        for column, shown in zip(axes.T, scene.methods, strict=True):
            column[0].set_title(text(shown.title))
            clouds = (array(shown.data, name, *DIMS)[::-1] for name in ("snapshot_x", "snapshot_exact"))
            for ax, t, x, truth in zip(column, array(shown.data, "snapshot", "snapshot")[::-1], *clouds, strict=False):
                for points, ink in ((truth, "#c8c8c8"), (x, colour[shown.method])):
                    ax.plot(points[:, 0], points[:, -1], ".", color=ink, markersize=1, alpha=0.6, rasterized=True)
                outside = ((x < low) | (x > high)).any(1).mean()
                note = f"t = {t:.2g}, {outside:.0%} outside" if outside >= 0.005 else f"t = {t:.2g}"
                ax.text(0.03, 0.97, note, transform=ax.transAxes, va="top", size=6)
        axes[0, 0].set(xlim=(low[0], high[0]), ylim=(low[-1], high[-1]))
        part.suptitle(text(f"{scene.label}; exact samples in grey"), size=8)
        part.supxlabel(text(scene.projections[0]), size=7.5)
        part.supylabel(text(scene.projections[:2][-1]), size=7.5)
    return figure
