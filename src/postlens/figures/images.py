"""An image problem: draws, means and spreads beside the truth's, variance by scale, and the modes' weights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from postlens.figures.style import GREY, WIDTH, colours, text

RED, UNSEEN, TRUTH = "#E8112D", (0.62, 0.79, 0.88), "#999999"
LEFT, GAP = 0.95, 0.035  # inches
TITLE, HEADING, AXIS = 0.28, 0.2, 0.42
CURVES = 1.25  # the least height of a plot
THUMBNAIL = 0.42


def page(problems: Mapping[str, xarray.Dataset], titles: Mapping[str, str]) -> Figure:
    """Each dataset has the dimension `sampler`, and goes by its heading."""
    panels = [Panel(found, titles) for found in problems.values()]
    figure, top = Figure((WIDTH, sum(panel.height for panel in panels))), 0.0
    for heading, panel in zip(problems, panels, strict=True):
        panel.draw(figure, top, heading)
        top += panel.height
    return figure


class Panel:
    """It is laid out in inches from the top left, since images must stay square and close."""

    def __init__(self, found: xarray.Dataset, titles: Mapping[str, str]) -> None:
        self.found = found.transpose("sampler", "draw", "suspect", "end_mode", "channel", "row", "column", ...)
        self.samplers = found["sampler"].to_numpy().tolist()
        self.titles = [text(titles.get(name, name)) for name in self.samplers]
        self.colours = colours(self.samplers)
        columns = found.sizes["draw"] + found.sizes["suspect"]
        self.step = (WIDTH - LEFT - 0.25) / columns
        self.rise = (self.step - GAP) * np.clip(found.sizes["row"] / found.sizes["column"], 0.6, 1.6) + GAP
        self.grid = (1 + len(self.samplers)) * self.rise
        self.has_modes = found.sizes["end_mode"] > 1
        self.lower = max(self.grid, 2 * CURVES + AXIS + THUMBNAIL if self.has_modes else CURVES)
        self.height = TITLE + 2 * HEADING + self.grid + 0.15 + self.lower + AXIS + 0.1
        low, high = np.quantile(found["true_draws"], [0.02, 0.995])
        self.grey = Normalize(low, max(high, low + 1e-9))

    def draw(self, figure: Figure, top: float, heading: str) -> None:
        self._figure = figure
        self._say(WIDTH / 2, top + TITLE / 2, text(heading), ha="center", size=8.5)
        self._draws(top + TITLE + HEADING)
        top += TITLE + 2 * HEADING + self.grid + 0.15
        self._moments(top)
        left = LEFT + 4 * self.step + 0.75
        width, height = WIDTH - left - 0.15, min(self.lower, 1.6 * CURVES)
        if self.has_modes:
            height = min((self.lower - AXIS - THUMBNAIL) / 2, height)
            self._modes(left, top + height + AXIS + 0.1, width, height)
        self._spectra(self._axes(left, top, width, height))

    def _axes(self, left: float, top: float, width: float, height: float) -> Axes:
        total = self._figure.get_figheight()
        return self._figure.add_axes((left / WIDTH, 1 - (top + height) / total, width / WIDTH, height / total))

    def _say(self, x: float, y: float, words: str, **style: Any) -> None:
        self._figure.text(x / WIDTH, 1 - y / self._figure.get_figheight(), words, va="center", **style)

    def _show(self, ax: Axes, image: np.ndarray, scale: ScalarMappable | None = None, marked: bool = False) -> None:
        """In colour if it has three channels and no `scale`, and otherwise as the mean of its channels."""
        if scale is None and len(image) == 3:
            pixels = np.moveaxis(np.clip(self.grey(image).data, 0, 1), 0, -1)
        else:
            pixels = (scale or ScalarMappable(self.grey, "gray")).to_rgba(np.nan_to_num(image.mean(0)))[..., :3]
        pixels = np.where(np.isnan(image).all(0)[..., None], UNSEEN, np.nan_to_num(pixels))
        ax.imshow(pixels, interpolation="nearest" if max(image.shape) <= 96 else "antialiased")
        ax.set_axis_off()
        if marked:
            ax.add_patch(Rectangle((0, 0), 1, 1, transform=ax.transAxes, fill=False, ec=RED, lw=1.8, clip_on=False))

    def _tile(self, left: float, top: float, row: int) -> Axes:
        return self._axes(left, top + row * self.rise, self.step - GAP, self.rise - GAP)

    def _label_rows(self, top: float, verdicts: Sequence[str] = ()) -> None:
        for row, title in enumerate(["Truth", *self.titles]):
            middle, said = top + (row + 0.5) * self.rise, verdicts[row - 1] if row and verdicts else ""
            size = min(7.5, 110 / max(len(title), 1))
            self._say(LEFT - 0.06, middle - (0.07 if said else 0), title, ha="right", size=size)
            self._say(LEFT - 0.06, middle + 0.07, said, ha="right", size=6, color=GREY, style="italic")

    def _draws(self, top: float) -> None:
        found, count = self.found, self.found.sizes["draw"]
        right = LEFT + count * self.step + 0.15
        self._label_rows(top, found["verdict"].to_numpy().tolist())
        marks = found["draw_is_invented"].any() or found["least_likely_is_invented"].any()
        self._say(LEFT, top - HEADING / 2, "Draws, from the heaviest mode down")
        if marks:
            self._say(right - 0.2, top - HEADING / 2, "red: hallucinated", color=RED, ha="right")
        for column, image in enumerate(found["true_draws"].to_numpy()):
            self._show(self._tile(LEFT + column * self.step, top, 0), image)
        for name, flags, left in (("draws", "draw", LEFT), ("least_likely", "least_likely", right)):
            invented = found[f"{flags}_is_invented"].to_numpy()
            for row, column in np.ndindex(invented.shape):
                tile = self._tile(left + column * self.step, top, row + 1)
                self._show(tile, found[name].to_numpy()[row, column], marked=bool(invented[row, column]))
        self._say(right + self.step + 0.05, top + self.rise - 0.14, "Least likely ↓")
        for name, label in {"y_image": "y", "y_inverted": "A⁺y"}.items():
            if name in found:
                order = [dim for dim in ("y_channel", "y_row", "y_column") if dim in found[name].dims]
                self._show(self._tile(right, top, 0), found[name].transpose(*order, ...).to_numpy())
                self._say(right + (self.step - GAP) / 2, top - HEADING / 2, label, ha="center")

    def _moments(self, top: float) -> None:
        found = self.found
        self._label_rows(top)
        spread = Normalize(0, max(float(found["true_image_std"].quantile(0.995)), 1e-9))
        for column, name, title, scale in (
            (0, "mean", "Mean", None),
            (2, "std", "Std", ScalarMappable(spread, "magma")),
        ):
            true, own = found[f"true_image_{name}"].to_numpy(), found[f"image_{name}"].to_numpy()
            # On the scale of the truth's own spread, so that an error which is only noise looks faint.
            reach = (spread.vmax or 1) / (1 if name == "mean" else 2)
            errors, left = ScalarMappable(Normalize(-reach, reach), "RdBu_r"), LEFT + column * self.step
            for row, image in enumerate([true, *own]):
                self._show(self._tile(left, top, row), image, scale)
                if row:
                    self._show(self._tile(left + self.step, top, row), image - true, errors)
            for offset, words in enumerate([title, "Error"]):
                self._say(left + (offset + 0.5) * self.step - GAP / 2, top - HEADING / 2, words, ha="center")
            self._bar(errors, left + self.step, top + self.rise / 3, [-reach, reach])
            if scale:
                self._bar(scale, left, top + self.grid + 0.02, [0, spread.vmax or 1])

    def _bar(self, scale: ScalarMappable, left: float, top: float, ends: list[float]) -> None:
        ax = self._axes(left + 0.09, top, self.step - GAP - 0.18, 0.05)
        self._figure.colorbar(scale, ax, orientation="horizontal").set_ticks(
            ends, labels=[f"{end:.2g}" for end in ends]
        )
        ax.tick_params(labelsize=5, length=1.5, pad=1)

    def _spectra(self, ax: Axes) -> None:
        found, frequency = self.found, self.found["frequency"]
        true = found["true_variance_spectrum"].clip(1e-30)
        ax.axhline(1, color=TRUTH, lw=2.5, label="Truth")
        ratios = (found["variance_spectrum"] / true).clip(1e-3, 1e3)
        for name, title, ratio in zip(self.samplers, self.titles, ratios, strict=True):
            ax.plot(frequency, ratio, color=self.colours[name], label=title)
        ax.set(xlabel="Spatial frequency (cycles per pixel)", ylabel="Relative variance", yscale="log")
        low, high = min(float(ratios.min()) / 1.1, 0.45), max(float(ratios.max()) * 1.1, 2.2)
        ticks = [
            tick for tick in ([0.2, 0.5, 1, 2, 5] if high / low < 30 else 10.0 ** np.arange(-3, 4)) if low < tick < high
        ]
        ax.set_ylim(low, high)
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.minorticks_off()
        ax.grid(axis="y")
        ax.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=6,
            fontsize=6,
            handlelength=1,
            columnspacing=0.8,
            borderaxespad=0,
        )

    def _modes(self, left: float, top: float, width: float, height: float) -> None:
        weights = np.vstack([self.found["true_end_mode_weight"], self.found["end_mode_weight"]])
        shown = np.argsort(-weights.max(0), kind="stable")[:8]
        shown = shown[np.argsort(-weights[0, shown], kind="stable")]
        ax, at, bar = self._axes(left, top, width, height), np.arange(len(shown)), 0.8 / len(weights)
        for i, (row, colour) in enumerate(zip(weights, [TRUTH, *map(self.colours.get, self.samplers)], strict=True)):
            ax.bar(at - 0.4 + (i + 0.5) * bar, row[shown], bar, color=colour)
        names = self.found["end_mode"].to_numpy()[shown]
        ax.set_xticks(at, [text(name.replace("component ", "")[: 48 // len(shown)]) for name in names])
        ax.set(xlim=(-0.5, len(shown) - 0.5), ylabel="Weight of the mode")
        ax.grid(axis="y")
        side = min(THUMBNAIL, width / len(shown) - GAP)
        for i, image in enumerate(self.found["true_end_mode_image"].to_numpy()[shown]):
            self._show(
                self._axes(left + (i + 0.5) * width / len(shown) - side / 2, top + height + 0.2, side, side), image
            )
