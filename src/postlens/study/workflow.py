"""What the Snakefile needs: a checked study, and each job's inputs, parameters and command."""

import json
import os
import shlex
import shutil
import sys
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from postlens.files import lock
from postlens.files.archive import file_digest
from postlens.files.atomic import write_bytes
from postlens.files.plugins import import_closure, imported_names, parse
from postlens.model.errors import PostlensError, PostlensWarning
from postlens.study.job import Job
from postlens.study.load import load_study
from postlens.study.names import digest, without_paths
from postlens.study.plan import DIAGNOSIS_TABLES
from postlens.study.products import Products

SOURCE = Path(__file__).resolve().parents[2]


class Wiring:
    """Besides the study's own keys, `config` may have `study`, `results`, `without_failed` and `checked`.

    `postlens run` passes those four in the environment variable POSTLENS_RUN.
    """

    def __init__(self, config: dict[str, Any]) -> None:
        overrides = json.loads(os.environ.get("POSTLENS_RUN", "{}")) | config
        path, self.root = overrides.pop("study", None), Path(overrides.pop("results", "results"))
        self.without_failed = bool(overrides.pop("without_failed", False))
        already_warned = overrides.pop("checked", False)
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("ignore" if already_warned else "default", PostlensWarning)
                study = load_study(path and Path(path), overrides)
            for warning in caught:
                print(f"Warning: {warning.message}", file=sys.stderr)
            # Jobs read the checked study, which spares each of them pydantic and the users' files.
            content = json.dumps(study | {"without_failed": self.without_failed})
            self.study_file = self.root / ".postlens" / "studies" / f"{digest(content)[:16]}.json"
            if not self.study_file.exists():
                write_bytes(self.study_file, content.encode())
        except PostlensError as error:
            _refuse(error)
        self.plan = Products(study, self.root if self.without_failed else None)

    def path(self, relative: str) -> str:
        return (self.root / relative).as_posix()

    def outputs(self, *jobs: Job) -> list[str]:
        return [self.path(output) for job in jobs for output in job.outputs]

    def inputs(self, rule: str) -> Callable[[Any], list[str]]:
        def inputs(wildcards: Any) -> list[str]:
            job = self.plan.job(rule, dict(wildcards.items()))
            if job.module == "table" and job.spec["table"] in DIAGNOSIS_TABLES:  # one of each diagnosis's outputs
                return [self.path(need.output(job.spec["table"])) for need in job.needs.values()]
            return self.outputs(*dict.fromkeys(job.needs.values()))

        return inputs

    def identity(self, rule: str) -> Callable[[Any], dict[str, str]]:
        """What Snakemake watches: the job's slice of the study, and the code that it runs.

        Both go by content, so a checkout, a reinstall or a moved file reruns nothing.
        """

        def identity(wildcards: Any) -> dict[str, str]:
            job = self.plan.job(rule, dict(wildcards.items()))
            return {"study": digest(without_paths(job.spec)), "code": code_digest(job.module, job.loads)}

        return identity

    def command(self, *wildcards: str) -> str:
        """Its text never changes, or Snakemake would rerun every job when the study does."""
        pairs = "".join(f" {name}={{wildcards.{name}:q}}" for name in wildcards)
        return "{wiring.runner} {rule}" + pairs

    @property
    def runner(self) -> str:
        # glibc hands large arrays back to the system at once, and a sweep spends a fifth of its time refetching them.
        allocator = "MALLOC_TOP_PAD_=67108864 MALLOC_MMAP_THRESHOLD_=33554432 "
        return allocator + shlex.join(
            [sys.executable, "-P", "-m", "postlens.study.run", str(self.study_file), str(self.root)]
        )

    def start(self) -> None:
        try:
            self._lock = lock.lock_folder(self.root)
        except PostlensError as error:
            _refuse(error)
        if not self.without_failed:
            shutil.rmtree(self.root / ".postlens" / "failed", ignore_errors=True)

    def finish(self) -> None:
        if hasattr(self, "_lock"):
            lock.unlock(self._lock)


@cache
def code_digest(module: str, loads: tuple[str, ...]) -> str:
    """Of a job's module and every module of ours that it imports."""
    names = [f"postlens.study.jobs.{module}", *loads]
    files = import_closure([SOURCE / f"{name.replace('.', '/')}.py" for name in names], SOURCE, _imports)
    files += (SOURCE / "postlens").rglob("*.html") if module == "report" else []
    return digest([file_digest(path) for path in files])


@cache
def _imports(path: Path) -> list[str]:
    # The package itself gives jobs nothing but its version, and would lead on to everything.
    return [name for name in imported_names(parse(path)) if name.startswith("postlens.")]


def _refuse(error: Exception) -> NoReturn:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(2)
