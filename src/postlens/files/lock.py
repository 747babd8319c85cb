"""One run at a time in a results folder. A run that is killed leaves no lock to clear by hand."""

import errno
import fcntl
import os
import socket
from pathlib import Path
from typing import IO

from postlens.model.errors import PostlensError


def lock_folder(folder: Path) -> IO[str]:
    """Locks `folder` until the returned file is closed, or the process ends."""
    path = folder / ".postlens" / "lock"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return _locked(path.open("a+"), path, folder)
    except OSError as error:
        raise PostlensError(f"Cannot write {path}: {error.strerror}.") from None


def _locked(file: IO[str], path: Path, folder: Path) -> IO[str]:
    file.seek(0)
    host, _, pid = file.read().partition(" ")
    mend = "Wait for it, or use another folder."
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        busy = False
    except OSError as error:
        busy = error.errno in (errno.EAGAIN, errno.EACCES)
        if not busy and pid.isdigit():  # this file system has no locks, so go by the last owner's note
            busy = host != socket.gethostname() or _is_alive(int(pid))
            mend += f" If no run is going, delete {path}."
    if busy:
        file.close()
        raise PostlensError(f"Another run (process {pid} on {host}) is using {folder.resolve()}. {mend}")
    file.truncate(0)
    file.write(f"{socket.gethostname()} {os.getpid()}")
    file.flush()
    return file


def unlock(file: IO[str]) -> None:
    file.truncate(0)
    file.close()


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
