"""Runs the workflow on a study, from any folder."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from postlens.files import lock
from postlens.model.errors import PostlensError
from postlens.study.load import load_study, workflow_folder


def launch(study: Path | None, out: Path, cores: int | None, arguments: Sequence[str] = ()) -> int:
    """Snakemake's exit code. If some jobs fail, the tables and figures are still made of the rest."""
    load_study(study)  # refuse it before anything is written
    lock.unlock(lock.lock_folder(out))
    home, failed = workflow_folder(), out / ".postlens" / "failed"
    command = [sys.executable, "-P", "-m", "snakemake", f"--snakefile={home / 'Snakefile'}"]
    command += [f"--directory={out.resolve()}", f"--workflow-profile={home / 'profiles' / 'default'}"]
    arguments = list(arguments)
    if ("--profile", "slurm") in pairwise(arguments):  # the one that comes with postlens
        arguments[arguments.index("--profile") + 1] = str(home / "profiles" / "slurm")
    command += [f"--cores={cores}"] if cores else []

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
