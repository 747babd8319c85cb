"""The mixture benchmark: the error at the end, and on the way."""

from collections.abc import Iterator

from matplotlib.figure import Figure
from pandas import DataFrame

from postlens.figures.style import GREY, colours, legend, panels, text
from postlens.figures.wasserstein import draw_curves


def pages(ends: DataFrame, curves: DataFrame, titles: dict[str, str]) -> Iterator[Figure]:
    colour = colours(ends.method)
    for d_x, rows in ends.groupby("d_x"):
        sizes = sorted(rows.d_y.unique())
        figure, axes = panels(2 * len(sizes), len(sizes), sharey="row")
        for top, bottom, d_y in zip(axes, axes[len(sizes) :], sizes, strict=False):
            own = rows[rows.d_y == d_y]
            for i, row in enumerate(own.itertuples()):
                top.errorbar(i, row.sliced_w1, row.high - row.sliced_w1, fmt="o", color=colour[row.method])
            top.axhline(own.floor.mean(), color=GREY, linestyle=":")
            names = [text(titles.get(method, method)) for method in own.method]
            top.set_xticks(range(len(own)), names, rotation=45, ha="right", rotation_mode="anchor")
            top.set(title=f"$d_x$ = {d_x}, $d_y$ = {d_y}", ylabel="Sliced W₁ at the end" if top is axes[0] else "")
            top.grid(axis="y")
            draw_curves(bottom, curves[(curves.d_x == d_x) & (curves.d_y == d_y)], titles, colour)
            bottom.label_outer()
        axes[0].set_ylim(bottom=0)
        legend(figure, 6)
        yield figure
