"""One HTML page that needs no network, no scripts and no other file."""

import base64
import io
from importlib import resources
from pathlib import Path

import jinja2
from PIL import Image

from postlens.figures.captions import CAPTIONS
from postlens.files.atomic import write_bytes
from postlens.files.tables import read_table
from postlens.study.job import Job, Store


def run(job: Job, store: Store) -> None:
    tables = {
        name: read_table(store.root / need.outputs[0]).to_dict("records")
        for name, need in job.needs.items()
        if need.module in ("table", "claims")
    }
    figures = {
        name: {"image": _embedded(store.root / f"figures/{name}.png"), "caption": CAPTIONS[kind]}
        for name, kind in job.spec["figures"].items()
    }
    priors: dict[str, list[dict[str, object]]] = {}
    for prior, operator, page in job.spec["pages"]:
        paths = {CAPTIONS["heat_maps"]: "appendix", CAPTIONS["zeta_tuning"]: "zeta_tuning"}
        drawn = {
            text: store.root / "figures" / name / page for text, name in paths.items() if f"figure/{name}" in job.needs
        }
        priors.setdefault(prior, []).append(
            {
                "operator": operator,
                "rows": [row for row in tables["failures"] if (row["prior"], row["operator"]) == (prior, operator)],
                "figures": [
                    {"image": _embedded(path), "caption": text} for text, path in drawn.items() if path.is_file()
                ],
            }
        )
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["figure"] = lambda value: f"{value:.3f}" if value == value else ""
    template = environment.from_string((resources.files("postlens.figures") / "report.html").read_text("utf-8"))
    write_bytes(store.root / job.outputs[0], template.render(figures=figures, priors=priors, **tables).encode())


def _embedded(path: Path) -> str:
    """As a JPEG, which keeps the paper's page to a few megabytes."""
    content = io.BytesIO()
    with Image.open(path) as image:
        image.convert("RGB").save(content, "JPEG", quality=85, subsampling=0)
    return f"data:image/jpeg;base64,{base64.b64encode(content.getvalue()).decode()}"
