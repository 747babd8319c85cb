"""A figure that is drawn from tables."""

import importlib

from postlens.figures.pages import save_pages
from postlens.files.atomic import writing
from postlens.files.tables import read_table
from postlens.study.job import Job, Store


def run(job: Job, store: Store) -> None:
    tables = [read_table(store.root / need.outputs[0]) for need in job.needs.values()]
    pages = importlib.import_module(job.loads[0]).pages(*tables, job.spec["titles"])
    with writing(store.root / job.outputs[0]) as pdf, writing(store.root / job.outputs[1]) as png:
        save_pages(pages, pdf, png)
