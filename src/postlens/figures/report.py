"""One HTML page that needs no network, no scripts and no other file."""

import base64
import io
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
from pandas import DataFrame
from PIL import Image

from postlens.figures.captions import CAPTIONS, said_of_a_check, said_of_the_end


class Picture(NamedTuple):
    path: Path
    kind: str

    @property
    def caption(self) -> str:
        return CAPTIONS[self.kind]

    @property
    def image(self) -> str:
        """As a JPEG, which keeps the paper's page to a few megabytes."""
        content = io.BytesIO()
        with Image.open(self.path) as image:
            image.convert("RGB").save(content, "JPEG", quality=85, subsampling=0)
        return f"data:image/jpeg;base64,{base64.b64encode(content.getvalue()).decode()}"


class Page(NamedTuple):
    prior: str
    operator: str
    figures: list[Picture]

    @property
    def images(self) -> Picture | None:
        return next((figure for figure in self.figures if figure.kind == "images"), None)


def report_html(
    figures: Mapping[str, Picture],
    pages: Sequence[Page],
    tables: Mapping[str, DataFrame],
    checked: Mapping[tuple[str, str], Picture],
) -> str:
    """`checked` has a picture for each sampler and problem of a check."""
    rows = {name: table.to_dict("records") for name, table in tables.items()}
    priors: dict[str, list[Page]] = {}
    for page in pages:
        priors.setdefault(page.prior, []).append(page)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["figure"] = lambda value: f"{value:.3f}" if value == value else ""
    environment.filters["said"] = said_of_the_end
    environment.filters["said_of_a_check"] = said_of_a_check
    template = environment.from_string((resources.files("postlens.figures") / "report.html").read_text("utf-8"))
    return template.render(figures=figures, priors=priors, checked=checked, **rows)
