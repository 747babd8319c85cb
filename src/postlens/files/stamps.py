"""A stamp says what a job's outputs were made from. Unlike Snakemake's notes, only running the job renews it."""

from pathlib import Path

from pydantic import BaseModel, ValidationError

from postlens.files.atomic import write_bytes
from postlens.files.digests import digest


class Stamp(BaseModel):
    fingerprint: str  # of the job's slice of the study and its code, and of those of every job before it
    contents: dict[str, str]  # the digest of each input and output
    results: dict[str, str]  # for each NetCDF file behind it, the digest of its specification
    seconds: float = 0.0  # of CPU time
    megabytes: float = 0.0  # the worker's peak so far


def read_stamp(root: Path, output: str) -> Stamp | None:
    """A damaged stamp is as good as none."""
    try:
        return Stamp.model_validate_json(_path(root, output).read_bytes())
    except (OSError, ValidationError):
        return None


def write_stamp(root: Path, output: str, stamp: Stamp) -> None:
    write_bytes(_path(root, output), stamp.model_dump_json().encode())


def _path(root: Path, output: str) -> Path:
    name = digest(output)
    return root / ".postlens" / "stamps" / name[:2] / f"{name[2:24]}.json"
