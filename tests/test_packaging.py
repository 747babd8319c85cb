"""The three lists of dependencies stay in step, and jobs stay quick to start."""

import subprocess
import sys
import tomllib

import yaml
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import postlens

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_has_the_packages_dependencies():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    renamed = {"pytorch": "torch", "matplotlib-base": "matplotlib", "snakemake-minimal": "snakemake"}
    found = {renamed.get(r.name, r.name): r.specifier for r in map(Requirement, conda) if r.name != "pip"}
    wanted = map(Requirement, [f"python{PROJECT['requires-python']}", *PROJECT["dependencies"]])
    assert found == {r.name: r.specifier for r in wanted}
    assert pip == {"pip": ["--editable ."]}


def test_the_lock_file_meets_every_range():
    lines = [line for line in (ROOT / "requirements.lock").read_text().splitlines() if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    extras = [item for extra in PROJECT["optional-dependencies"].values() for item in extra]
    for requirement in map(Requirement, PROJECT["dependencies"] + extras):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_one_version():
    assert postlens.__version__ == PROJECT["version"] == yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]


def test_the_papers_many_jobs_import_nothing_slow():
    modules = ", ".join(f"postlens.study.jobs.{name}" for name in ("reference", "fsr", "grid", "steps", "diagnosis"))
    code = f"import sys, postlens.study.run, {modules}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded and not {"torch", "scipy", "pandas", "xarray", "pydantic", "matplotlib"} & set(loaded)
