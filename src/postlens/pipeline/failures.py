"""A failed job leaves its message in the results folder, where a later pass, or another machine, can read it."""

import contextlib
import shutil
from pathlib import Path

from postlens.files.digests import digest


def note_failure(root: Path, output: str, message: str) -> None:
    with contextlib.suppress(OSError):  # the disk may be full
        _folder(root).mkdir(parents=True, exist_ok=True)
        (_folder(root) / digest(output)[:16]).write_text(message, "utf-8")


def failure_of(root: Path, output: str) -> str:
    note = _folder(root) / digest(output)[:16]
    return note.read_text("utf-8") if note.is_file() else ""


def failures(root: Path) -> dict[tuple[str, int], str]:
    """Each message, by its note and when that was written."""
    return {(note.name, note.stat().st_mtime_ns): note.read_text("utf-8") for note in sorted(_folder(root).glob("*"))}


def forget_failures(root: Path) -> None:
    shutil.rmtree(_folder(root), ignore_errors=True)


def _folder(root: Path) -> Path:
    return root / ".postlens" / "failed"
