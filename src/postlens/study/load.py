"""From a study file to a checked study, before any job starts."""

from pathlib import Path
from typing import Any

from postlens.files.study_file import read_yaml
from postlens.files.text import folded
from postlens.model.errors import PostlensError
from postlens.study.resolve import resolved
from postlens.study.schema import validated
from postlens.study.values import KeyFault, lowered

SETTINGS = ("schedule", "grid", "solver", "convergence")
DEFINITIONS = ("priors", "operators", "methods")
OWN = ("targets", "compare", "figures", "step_check", "benchmark")  # never inherited


def workflow_folder() -> Path:
    """Where the Snakefile and the paper's study are: in the wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "bundled" if (package / "bundled").is_dir() else package.parents[1]


def load_study(path: Path | None = None, overrides: dict[str, Any] | None = None) -> dict[str, Any]:
    """The study at `path`, or the paper's. `overrides` are Snakemake's --config and --configfile."""
    path = path or workflow_folder() / "config.yaml"
    given = read_yaml(path)
    try:
        return make_study(given, path.resolve().parent, overrides)
    except PostlensError as error:
        raise PostlensError(f"{path}: {error}") from None


def make_study(given: dict[str, Any], folder: Path, overrides: dict[str, Any] | None = None) -> dict[str, Any]:
    paper = read_yaml(workflow_folder() / "config.yaml")
    inherited = {key: value for key, value in paper.items() if key not in OWN}
    inherited["convergence"] = {k: v for k, v in (paper.get("convergence") or {}).items() if k != "targets"}
    try:
        merged = _merged(_merged(inherited, given), overrides or {})
    except KeyFault as fault:
        raise PostlensError(f"{fault.key}: {fault}") from None
    return resolved(validated(merged, folder), folder)


def _merged(base: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Settings merge key by key. A definition replaces its namesake if it has a kind, and else amends it."""
    merged = dict(base)
    for key, value in lowered(given).items():
        if key == "solver" and isinstance(value, str):
            value = {"kind": value}
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            if key in SETTINGS:
                value = base[key] | lowered(value)
            elif key in DEFINITIONS:
                value = _merged_definitions(base[key], value)
        if value is not None or key not in base:
            merged[key] = value
    return merged


def _merged_definitions(base: dict[str, Any], given: dict[Any, Any]) -> dict[str, Any]:
    merged = dict(base)
    for name, definition in given.items():
        namesake = next((merged.pop(old) for old in base if old in merged and folded(old) == folded(str(name))), None)
        amends = isinstance(namesake, dict) and isinstance(definition, dict) and "kind" not in lowered(definition)
        merged[name] = lowered(namesake or {}) | lowered(definition) if amends else definition
    return merged
