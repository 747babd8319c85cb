"""One thread, and the least CPU time of a few repeats."""

import os
import time
from collections.abc import Callable
from typing import Any

# Before NumPy and torch are imported.
os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))


def timed(work: Callable[..., Any], *arguments: Any, repeats: int = 3) -> tuple[float, Any]:
    """Seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work(*arguments)
        seconds.append(time.process_time() - start)
    return min(seconds), result
