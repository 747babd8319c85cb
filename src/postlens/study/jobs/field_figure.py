"""A figure that is drawn from densities. What it shows of their errors is worked out here."""

import importlib
import io
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from postlens.diagnostics.sample_size import TRUSTED_ESS
from postlens.figures.pages import save_pages
from postlens.figures.scene import Scene, Shown
from postlens.files.atomic import write_bytes, writing
from postlens.model.law import nearest, total_variation
from postlens.study.job import Job, Store
from postlens.study.names import page_name

PER_PAGE = 6  # targets


def run(job: Job, store: Store) -> None:
    draw = importlib.import_module(job.loads[0]).page
    rows, paged = job.spec["rows"], len(job.outputs) > 2
    if paged:
        order = list(dict.fromkeys(page_name(row["prior"], row["operator"]) for row in rows))
        rows = sorted(rows, key=lambda row: order.index(page_name(row["prior"], row["operator"])))
        groups = [list(group) for _, group in groupby(rows, lambda row: (row["prior"], row["operator"]))]
    else:
        groups = [rows[start : start + PER_PAGE] for start in range(0, len(rows), PER_PAGE)]

    def keep(index: int, png: io.BytesIO) -> None:
        name = page_name(groups[index][0]["prior"], groups[index][0]["operator"])
        write_bytes(store.root / job.outputs[2] / name, png.getvalue())

    pages = (draw([_scene(job, store, row) for row in group], paged) for group in groups)
    with writing(store.root / job.outputs[0]) as pdf, writing(store.root / job.outputs[1]) as png:
        save_pages(pages, pdf, png, keep if paged else None)


def _scene(job: Job, store: Store, row: dict[str, Any]) -> Scene:
    reference = store.load(job.needs[f"{row['folder']}/reference"])
    truth, ess = reference.law, reference.attrs.get("ess", np.inf)
    note = {"quadrature": "quadrature", "finite sample": f"ESS {ess:.0f}"}.get(reference.attrs["reference"], "")
    shown = Shown("True posterior", "reference", note + ": not trusted" * bool(ess < TRUSTED_ESS), reference, truth)
    label = f"{row['prior']}, {row['operator']}, y = {row['y']}" + " (x standardised)" * ("data_shift" in reference)
    return Scene(label, reference.cells, shown, list(_methods(job, store, row, shown)))


def _methods(job: Job, store: Store, row: dict[str, Any], truth: Shown) -> Iterator[Shown]:
    assert truth.law is not None
    readout = truth.law.t[nearest(truth.law.t, job.spec["readout"])]
    several_sizes = sum(bool(column["N"]) for column in row["columns"]) > 1
    for column in row["columns"]:
        title = f"FSR, N = {column['N']}" if column["N"] and several_sizes else column["title"]
        need = job.needs.get(f"{row['folder']}/{column['key']}")
        if need is None:
            yield Shown(title, column["method"], "failed" if column["verdict"] == "failed" else column["note"])
            continue
        record = store.load(need)
        law, floor = record.law, None
        notes = [f"ζ{'*' * ('zeta' in record)} = {record.attrs['zeta']:g}"] if "zeta" in record.attrs else []
        if "tv_floor" in record:  # at times of its own, for which its job has the truth
            tv, floor = record.projected("tv"), record.projected("tv_floor")
            notes += [f"TV {record.attrs['judged_tv']:.2f}, floor {record.attrs['judged_floor']:.2f}"]
            notes += ["judged at its end"] * (not record.attrs["follows_posterior"])
        else:
            tv = total_variation(law.mass, truth.law.mass)
            notes += [f"TV {tv[:, nearest(law.t, readout)].max():.3f}"]
        yield Shown(title, column["method"], "\n".join(notes), record, law, tv, floor)
