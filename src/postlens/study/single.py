"""The study of one problem, as `postlens diagnose` and `postlens.diagnose` set it."""

from collections.abc import Mapping
from typing import Any

from postlens.files.study_file import read_yaml
from postlens.files.text import find_name
from postlens.model.errors import PostlensError
from postlens.study.load import workflow_folder
from postlens.study.values import suggestion

USUAL_METHODS = ["exact", "sigma_dps", "zeta_dps", "pigdm", "tmpd"]
SHORT_SWEEP = [0.01, 0.05, 0.15, 0.3, 0.49]  # with particles, each ζ costs a run of its own

Definition = dict[str, Any]


def paper_definition(group: str, name: str) -> Definition:
    known = read_yaml(workflow_folder() / "config.yaml")[group]
    found = find_name(name, list(known))
    if found is None:
        raise PostlensError(f"{name!r} is not one of the named {group}. {suggestion(name, known)}")
    return known[found]


def with_noise(operator: Definition, noise: Definition) -> Definition:
    """`operator` with any noise that the user gave in place of its own."""
    noise = {key: value for key, value in noise.items() if value is not None}
    if "covariance" in noise or noise.get("noise") == "poisson":
        operator = {key: value for key, value in operator.items() if key != "sigma"}
    return operator | noise


def single_study(
    prior: tuple[str, Definition],
    operator: tuple[str, Definition],
    y: Any,
    methods: Mapping[str, Definition | None],
    settings: Definition,
) -> Definition:
    """A method whose definition is None is one of the paper's study."""
    return {
        "priors": dict([prior]),
        "operators": dict([operator]),
        "methods": {name: method for name, method in methods.items() if method},
        "targets": [{"prior": prior[0], "operator": operator[0], "y": [y]}],
        "compare": list(methods),
        "convergence": {"targets": []},
        **settings,
    }


def shorten_sweep(given: Definition, study: Definition) -> None:
    """Gives ζ-DPS the short sweep in `given` if it would run the paper's long one on particles."""
    on_particles = max(study["dimensions"].values()) > 1 or study["solver"]["kind"] == "particles"
    if not on_particles or "zeta_dps" in given["methods"]:
        return
    given["methods"]["zeta_dps"] = {"kind": "zeta_dps", "zeta": SHORT_SWEEP}
    study["methods"]["zeta_dps"]["zeta"] = SHORT_SWEEP
