"""Runs the workflow on a study, from any folder."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from postlens.files import lock
from postlens.model.errors import PostlensError
from postlens.study.load import load_study, workflow_folder


def launch(study: Path | None, out: Path, cores: int | None, arguments: Sequence[str] = ()) -> int:
    """Snakemake's exit code. If some jobs fail, the tables and figures are still made of the rest."""
    load_study(study)  # refuse it before anything is written
    lock.unlock(lock.lock_folder(out))
    cores = cores or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count())
    home, failed = workflow_folder(), out / ".postlens" / "failed"
    command = [
        sys.executable,
        "-P",
        "-m",
        "snakemake",
        "--snakefile",
        str(home / "Snakefile"),
        "--directory",
        str(out.resolve()),
    ]
    command += ["--workflow-profile", str(home / "profiles" / "default"), f"--cores={cores}"]
    arguments = [
        str(home / "profiles" / "slurm") if word == "slurm" and flag == "--profile" else word
        for flag, word in zip(["", *arguments], arguments, strict=False)
    ]

    def snakemake(**settings: object) -> int:
        # Through the environment, so that the user's own --config stays free, and no path is parsed as YAML.
        settings |= {"study": study and str(study.resolve()), "results": ".", "checked": True}
        return subprocess.run(
            [*command, *arguments], env=os.environ | {"POSTLENS_RUN": json.dumps(settings)}
        ).returncode

    def failures() -> dict[Path, int]:
        return {note: note.stat().st_mtime_ns for note in sorted(failed.glob("*"))}

    before, code = failures(), snakemake()
    if code and failures() and failures() != before:
        snakemake(without_failed=True)
        messages = list(dict.fromkeys(note.read_text() for note in failures()))
        raise PostlensError("Some results are missing.\n  " + "\n  ".join(messages[:20]))
    return code
