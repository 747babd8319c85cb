"""Everything that a study made and read, in one tar file."""

import json
import os
import platform
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from postlens import __version__
from postlens.files.archive import MANIFEST, write_archive
from postlens.files.netcdf import FORMAT_VERSION
from postlens.files.study_file import yaml_text
from postlens.study.job import Job, Store

README = """\
# postlens results

Diffusion posterior samplers, held against the true posterior at every diffusion time. The method is that of
Burns and Fridovich-Keil, *When, why, and how do diffusion posterior samplers fail?* (arXiv:2605.30330).

| path | holds |
|---|---|
| `report.html` | the place to start |
| `figures/`, `tables/` | every figure and table; `diagnoses/` has the tables' parts |
| `densities/` and the other folders of `.nc` files | the computed results, as NetCDF |
| `study.yaml`, `inputs/` | the study with every default filled in, and the data and code that it names |
| `requirements.txt`, `MANIFEST.json` | the software's versions, and when and where this was packed |

Check the files with `sha256sum -c SHA256SUMS`, or the unopened archive with `postlens verify`.

To draw the figures and tables again, with no density recomputed, delete `figures`, `tables` and `diagnoses`
and run `postlens run study.yaml --out .` here. That runs any Python files in `inputs/`.
"""


def run(job: Job, store: Store) -> None:
    members: dict[str, Path | bytes] = {"README.md": README.encode()}
    for output in (output for need in job.needs.values() for output in need.outputs):
        path = store.root / output
        for file in sorted(path.rglob("*.png")) if path.is_dir() else [path]:
            members[file.relative_to(store.root).as_posix()] = file
    for need in job.needs.values():
        if need.outputs[0].endswith(".nc"):
            store.load(need)  # a damaged file must not be given a good checksum

    files = [Path(os.path.abspath(job.folder / source["path"])) for source in _sources(job.spec["study"])]  # noqa: PTH100
    base = Path(os.path.commonpath([file.parent for file in files])) if files else job.folder

    def portable(value: Any) -> Any:
        """The study as a user would write it, with its files under inputs/."""
        if isinstance(value, list):
            return [portable(item) for item in value]
        if not isinstance(value, dict):
            return value
        if not _is_source(value):
            return {key: portable(item) for key, item in value.items()}
        path = f"inputs/{Path(os.path.relpath(job.folder / value['path'], base)).as_posix()}"
        return f"{path}:{value['function']}" if "function" in value else path

    members |= {f"inputs/{file.relative_to(base).as_posix()}": file for file in files}
    study = yaml_text(portable(job.spec["study"]))
    # postlens is on no package index, so its own version is in the manifest alone.
    installed = (package for package in metadata.distributions() if package.name != "postlens")
    versions = sorted({f"{package.name}=={package.version}\n" for package in installed}, key=str.lower)
    members |= {"study.yaml": study.encode(), "requirements.txt": "".join(versions).encode()}
    manifest = {
        "format_version": FORMAT_VERSION,
        "postlens": __version__,
        "python": platform.python_version(),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "host": platform.node(),
        "platform": platform.platform(),
        "files": list(members),
    }
    write_archive(store.root / job.outputs[0], members | {MANIFEST: json.dumps(manifest, indent=1).encode()})


def _is_source(value: dict[str, Any]) -> bool:
    return isinstance(value.get("sha256"), str)


def _sources(value: Any) -> list[dict[str, Any]]:
    own = [value] if isinstance(value, dict) and _is_source(value) else []
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return own + [source for part in parts for source in _sources(part)]
