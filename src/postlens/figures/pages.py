"""A figure's pages, as one PDF and one PNG."""

import io
import math
import warnings
from collections.abc import Callable, Iterable
from typing import BinaryIO

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from PIL import Image

from postlens.figures.style import styled

DPI = 200
SHEET = 3000  # pixels across a sheet of many pages, at most


def save_pages(
    pages: Iterable[Figure], pdf: BinaryIO, png: BinaryIO, keep: Callable[[int, bytes], None] | None = None
) -> None:
    """The PNG has the pages side by side. `keep` is given each page's own PNG. Neither file holds a date.

    `pages` must make each figure only when it is asked for, so that it is made in our style.
    """
    images, dpi = [], 150 if keep else DPI
    with styled(), PdfPages(pdf, metadata={"CreationDate": None}) as document, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a user's label in a script that the font lacks
        for index, figure in enumerate(pages):
            figure.set_dpi(dpi)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
            figure.set_layout_engine("none")  # it is laid out now
            document.savefig(figure)
            content = io.BytesIO()
            image.save(content, "PNG", compress_level=1, dpi=(dpi, dpi))
            if keep:
                keep(index, content.getvalue())
            images.append(content)
    if len(images) == 1:
        png.write(images[0].getvalue())
    else:
        _sheet([Image.open(content) for content in images]).save(png, "PNG", compress_level=2)


def _sheet(pages: list[Image.Image]) -> Image.Image:
    columns = 1 if len(pages) <= 2 else max(3, math.ceil(math.sqrt(len(pages) / 3)))
    width, height = max(page.width for page in pages), max(page.height for page in pages)
    shrink = math.ceil(columns * width / SHEET)
    width, height = width // shrink, height // shrink
    sheet = Image.new("RGB", (columns * width, math.ceil(len(pages) / columns) * height), "white")
    for index, page in enumerate(pages):
        sheet.paste(page.reduce(shrink), (index % columns * width, index // columns * height))
        page.close()
    return sheet
