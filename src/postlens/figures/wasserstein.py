"""The sliced Wasserstein distance over time."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from postlens.figures.style import GREY, colours, legend, panels, text

PER_PAGE = 6


def pages(table: DataFrame, titles: dict[str, str]) -> Iterator[Figure]:
    table = table.rename(columns={"sliced_w1_floor": "floor"})
    targets = list(table.groupby(["prior", "operator", "y"], sort=False))
    for start in range(0, max(len(targets), 1), PER_PAGE):
        figure, axes = panels(len(targets[start : start + PER_PAGE]) or 1, height=2.2)
        for ax, ((prior, operator, y), rows) in zip(axes, targets[start:], strict=False):
            draw_curves(ax, rows, titles, colours(table.method))
            ax.set_title(text(f"{prior}, {operator}, y = {y}"), size=7)
        legend(figure, 4)
        yield figure


def draw_curves(ax: Axes, rows: DataFrame, titles: dict[str, str], colour: dict[str, str]) -> None:
    for method, own in rows.groupby("method", sort=False):
        dashes = "-" if own.follows_posterior.all() else "--"
        ax.plot(own.t, own.sliced_w1, dashes, color=colour[method], label=text(titles.get(method, method)))
    floor = rows.groupby(rows.t.round(2))[["t", "floor"]].mean()
    ax.plot(floor.t, floor.floor, ":", color=GREY, label="exact samples")
    ax.set(xlabel="Diffusion time t", ylabel="Sliced W₁", yscale="log")
    ax.grid()
