"""The whole paper on two cores, against an earlier checkout that has its own .venv: `workflow.py [CHECKOUT]`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas

from postlens.files.netcdf import read_result
from postlens.files.stamps import read_stamp
from postlens.model.datasets import law_of
from postlens.model.law import total_variation
from postlens.pipeline.plan import Plan
from postlens.study.load import load_study


def wall_seconds(python: Path | str, out: Path) -> float:
    start = time.monotonic()
    subprocess.run([python, "-m", "postlens", "run", "--out", out, "--cores", "2"], check=True, capture_output=True)
    return time.monotonic() - start


def usage(out: Path) -> pandas.DataFrame:
    stamps = [(type(task).__name__, read_stamp(out, task.name)) for task in Plan(load_study()).everything]
    jobs = pandas.DataFrame([(kind, s.seconds, s.megabytes) for kind, s in stamps if s], columns=["task", "s", "MB"])
    return jobs.groupby("task").agg({"s": ["count", "sum", "max"], "MB": "max"}).round(1)


def greatest_tv(ours: Path, theirs: Path) -> float:
    files = [path.relative_to(theirs) for path in (theirs / "densities").rglob("*.nc")]
    return max(total_variation(*(law_of(read_result(out / f)).mass for out in (ours, theirs))).max() for f in files)


with tempfile.TemporaryDirectory() as folder:
    ours, theirs = Path(folder, "ours"), Path(folder, "theirs")
    seconds = wall_seconds(sys.executable, ours)
    print(f"{seconds:.0f} s, and {sum(file.stat().st_size for file in ours.rglob('*')) / 1e6:.0f} MB\n{usage(ours)}")
    for checkout in sys.argv[1:2]:
        before = wall_seconds(Path(checkout, ".venv", "bin", "python"), theirs)
        print(f"{checkout}: {before:.0f} s. Ours takes {seconds / before:.2f} of that,", end=" ")
        print(f"and every law is within TV {greatest_tv(ours, theirs):.0e} at every time.")
