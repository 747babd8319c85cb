"""A job, and the place where it finds its inputs and leaves its results."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from postlens.files.netcdf import read_record, write_record
from postlens.files.record import Record
from postlens.files.tables import Row, write_table
from postlens.model.errors import PostlensError
from postlens.study.names import as_json, without_paths


@dataclass(frozen=True, eq=False)
class Job:
    module: str  # in postlens.study.jobs
    outputs: list[str]  # relative to the results folder
    spec: dict[str, Any]  # its own slice of the study, and nothing else
    folder: Path  # what the study's paths are relative to
    needs: dict[str, "Job"] = field(default_factory=dict)
    loads: tuple[str, ...] = ()  # modules that it imports by name

    def output(self, stem: str) -> str:
        return next(path for path in self.outputs if Path(path).stem == stem)


class Store:
    """A results folder."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def save(self, job: Job, record: Record) -> None:
        title = f"postlens result: {job.outputs[0].removesuffix('.nc')}"
        record.attrs = {"title": title, "job": as_json(job.spec), "seed": job.spec["seed"], **record.attrs}
        self._put(job.outputs[0], record)

    def _put(self, output: str, record: Record) -> None:
        write_record(self.root / output, record)

    def load(self, job: Job) -> Record:
        path = self.root / job.outputs[0]
        record = read_record(path)
        # Snakemake notices an edit only while it has its own notes, which an unpacked archive lacks.
        stored = without_paths(json.loads(record.attrs.get("job", "null")))
        if key := _difference(stored, without_paths(job.spec), "job"):
            raise PostlensError(f"{path} was computed for another study ({key} differs). Delete it, and run again.")
        return record

    def save_table(self, job: Job, table: str, rows: Iterable[Row]) -> None:
        write_table(self.root / job.output(table), table, rows)


class MemoryStore(Store):
    """For the Python API, which writes no files."""

    def __init__(self) -> None:
        self.records: dict[str, Record] = {}
        self.tables: dict[str, list[Row]] = {}

    def _put(self, output: str, record: Record) -> None:
        self.records[output] = record

    def load(self, job: Job) -> Record:
        return self.records[job.outputs[0]]

    def save_table(self, job: Job, table: str, rows: Iterable[Row]) -> None:
        self.tables.setdefault(table, []).extend(rows)


def _difference(stored: Any, wanted: Any, key: str) -> str:
    """The first key at which two specifications differ. One that a later release has added does not count."""
    if not (isinstance(stored, dict) and isinstance(wanted, dict)):
        return "" if stored == wanted else key
    shared = sorted(stored.keys() & wanted.keys())
    return next(filter(None, (_difference(stored[name], wanted[name], f"{key}.{name}") for name in shared)), "")
