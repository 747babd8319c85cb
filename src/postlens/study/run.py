"""Runs one job for Snakemake: `python -m postlens.study.run STUDY.json RESULTS RULE [WILDCARD=VALUE ...]`."""

import contextlib
import gc
import importlib
import json
import sys
import warnings
from pathlib import Path

from postlens.model.errors import PostlensError, PostlensWarning
from postlens.study.job import Job, Store
from postlens.study.plan import failure_note
from postlens.study.products import Products


def run_job(job: Job, store: Store) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PostlensWarning)  # shown once already, when the study was checked
        importlib.import_module(f"postlens.study.jobs.{job.module}").run(job, store)


def main(study_file: str, results: str, rule: str, *wildcards: str) -> int:
    study, root = json.loads(Path(study_file).read_text()), Path(results)
    plan = Products(study, root if study["without_failed"] else None)
    job = plan.job(rule, dict(pair.split("=", 1) for pair in wildcards))
    try:
        run_job(job, Store(root))
    except (PostlensError, OSError, MemoryError) as error:
        message = f"Out of memory. {error}" if isinstance(error, MemoryError) else str(error)
        print(f"\nError in {job.outputs[0]}: {message}\n", file=sys.stderr)
        with contextlib.suppress(OSError):  # the disk may be full
            note = failure_note(root, job)
            note.parent.mkdir(parents=True, exist_ok=True)
            note.write_text(message)
        return 1
    gc.freeze()  # spares the interpreter a last collection, a tenth of a short job's time
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
