"""TV against ζ, beside the density for each ζ of the sweep."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from postlens.figures import strip
from postlens.figures.scene import Scene
from postlens.figures.strip import Tile
from postlens.figures.style import COLOURS, GREY, text

WIDTH, CURVE, TILE, ABOVE, BELOW = 9.0, 1.45, 0.58, 0.3, 0.38  # inches
PER_LINE, PIXELS = 9, 100


def page(scenes: Sequence[Scene], small: bool) -> Figure:
    sweeps = [(scene, shown) for scene in scenes for shown in scene.methods]
    lines = [max(-(-(len(shown.record["zeta"]) + 1) // PER_LINE), 2) for _, shown in sweeps]
    height = sum(count * TILE + ABOVE + BELOW for count in lines) + 0.15
    figure, top = Figure((WIDTH, height)), height
    for (scene, shown), count in zip(sweeps, lines, strict=True):
        record, truth, cells = shown.record, scene.truth.law, scene.cells
        assert truth is not None
        zetas, tv, best = record["zeta"], record["sweep_tv"], record.attrs["zeta"]
        top -= ABOVE
        figure.text(0.55 / WIDTH, (top + 0.08) / height, text(f"{scene.label}: {shown.title}"), size=8)
        ax = figure.add_axes(
            (0.55 / WIDTH, (top - count * TILE) / height, CURVE / WIDTH, count * TILE / height)
        )
        ax.plot(zetas, tv, ".-", color=COLOURS["zeta_dps"])
        ax.plot(best, tv.min(), "k*", markersize=7, clip_on=False, label=f"ζ* = {best:g}")
        ax.set(xlabel="ζ", ylabel="TV at the readout time", ylim=(0, min(1.3 * tv.max() + 1e-3, 1.2)))
        ax.locator_params(nbins=4)
        ax.legend(loc="upper right", handletextpad=0, borderaxespad=0)

        look = np.linspace(truth.t[0], truth.t[-1], PIXELS), PIXELS, cells.high - cells.low
        ceiling = strip.ceiling(scene.truth.record.projected("density")[0])
        tiles = [Tile(strip.density_pixels(truth.mass[0], truth.t, *look, ceiling), "truth")]
        for zeta, mass in zip(zetas, record["sweep_picture"], strict=True):
            note, ink = (f"ζ* = {zeta:g}", "yellow") if zeta == best else (f"{zeta:g}", "white")
            tiles.append(Tile(strip.density_pixels(mass, record["sweep_t"], *look, ceiling), note, ink))
        left = (0.95 + CURVE) / WIDTH
        for start in range(0, len(tiles), PER_LINE):
            bottom = top - (start // PER_LINE + 1) * TILE
            ax = figure.add_axes((left, bottom / height, 0.995 - left, TILE / height))
            strip.draw_strip(ax, tiles[start : start + PER_LINE], cells, PIXELS, PER_LINE)
            ax.set_yticks(_two_ticks(cells.low, cells.high))
        strip.label_times(ax, 1, truth.t)
        ax.set_xlabel("t", x=0.5 / PER_LINE, labelpad=1)
        ax.set_ylabel(text(scene.projections[0] or "x"), labelpad=0)
        top -= count * TILE + BELOW
    figure.text(
        0.995,
        0.04 / height,
        "Colour: density.  Blue bands: mass below or above the grid.",
        size=6,
        color=GREY,
        ha="right",
    )
    return figure


def _two_ticks(low: float, high: float) -> list[float]:
    return [float(f"{low + share * (high - low):.1g}") for share in (0.2, 0.8)]
