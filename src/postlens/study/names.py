"""Names in paths, and seeds from names."""

import hashlib
import json
import re
from typing import Any


def digest(value: Any) -> str:
    return hashlib.sha256(as_json(value).encode()).hexdigest()


def as_json(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=lambda _: "given in memory")


def job_seed(study_seed: int, *identity: Any) -> int:
    """The same for a job whatever else the study holds, and whenever the job runs."""
    return int(digest([study_seed, *identity])[:13], 16)


def safe(name: str) -> str:
    """`name` as one step of a path. What a file system or Snakemake would interpret is percent-encoded."""
    return re.sub(
        r"^\.|[^\w.,+ \u00a1-\U0010ffff-]|[. ]$",
        lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()),
        name,
    )


def y_label(y: list[float]) -> str:
    """Python's repr of each number, or a short digest for a long vector."""
    label = ",".join(repr(value + 0.0) for value in y)
    return label if len(label) <= 60 else f"vector-{digest(y)[:8]}"


def without_paths(spec: Any) -> Any:
    """A specification in which files are known by their content alone, so that they may move."""
    if isinstance(spec, dict):
        return {key: without_paths(value) for key, value in spec.items() if key != "path" or "sha256" not in spec}
    return [without_paths(item) for item in spec] if isinstance(spec, list) else spec


def page_name(prior: str, operator: str) -> str:
    return f"{safe(prior)}/{safe(operator)}.png"
