"""The checks that span a study's sections: names, sizes and shapes."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from postlens.diagnostics.projections import NUMBERED
from postlens.files.text import find_name, folded
from postlens.model.errors import PostlensError, PostlensWarning
from postlens.model.schedule import Schedule
from postlens.study import values
from postlens.study.build import array_of, blur_warning, build_operator, build_prior, scale_warning, trajectory_of
from postlens.study.definitions import check_covariances
from postlens.study.names import y_label
from postlens.study.plan import Plan
from postlens.study.products import RESERVED_FIGURES

MAX_TARGETS = 10_000
MAX_POINTS = 100_000_000  # samples or particles, times the dimension

Section = dict[str, Any]


def resolved(study: Section, folder: Path) -> Section:
    """Each entry of a `targets` list becomes one target, with y as {label: values}."""
    resolver = _Resolver(study, folder)
    study["sizes"] = sorted(set(study["sizes"]))
    study["compare"] = resolver.methods(study["compare"], "compare")
    study["targets"] = resolver.targets(study["targets"], "targets")
    if not study["targets"] and not study["benchmark"]:
        raise PostlensError("targets: there are none. Add one, such as {prior: wild, operator: identity, y: -4}.")
    figures = study["figures"] or {}
    selections = {"convergence": study["convergence"], "step_check": study["step_check"]}
    for place, section in (selections | {f"figures.{name}": figure for name, figure in figures.items()}).items():
        if section and section["targets"] is not None:
            section["targets"] = resolver.targets(section["targets"], f"{place}.targets")
        if section and section.get("methods"):
            section["methods"] = resolver.methods(section["methods"], f"{place}.methods")
    for name in figures:
        if name in RESERVED_FIGURES or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise PostlensError(f"figures.{name}: a figure is a rule, so it needs a new name of letters, digits and _.")
    study |= {"folder": str(folder), "dimensions": resolver.dimensions}
    resolver.check_methods(Plan(study))
    return study


class _Resolver:
    def __init__(self, study: Section, folder: Path) -> None:
        self.study, self.folder, self.schedule = study, folder, Schedule(**study["schedule"])
        self.dimensions: dict[str, int] = {}
        self._readings: dict[tuple[str, int], int | None] = {}
        self._labelled: dict[tuple[str, str, str], list[float]] = {}
        for group in ("priors", "operators", "methods"):
            if len({folded(name) for name in study[group]}) < len(study[group]):
                raise PostlensError(f"{group}: two names differ only in letter case or spacing. Rename one.")
        for name, method in study["methods"].items():
            if folded(name) in ("fsr", "reference") or (
                folded(name) == "exact" and (name, method["kind"]) != ("exact",) * 2
            ):
                raise PostlensError(f"methods.{name}: this name is taken. Choose another.")
            if "zeta" in method:
                method["zeta"] = sorted(set(method["zeta"]))

    def _name(self, name: str, known: list[str], place: str) -> str:
        found = find_name(name, known)
        if found is None:
            raise PostlensError(f"{place}: {name!r} is not defined. {values.suggestion(name, known)}")
        return found

    def methods(self, names: list[str], place: str) -> list[str]:
        return list(dict.fromkeys(self._name(name, ["fsr", *self.study["methods"]], place) for name in names))

    def targets(self, entries: list[Section], place: str) -> list[Section]:
        targets = {}
        for i, entry in enumerate(entries):
            prior = self._name(entry["prior"], list(self.study["priors"]), f"{place}[{i}].prior")
            operator = self._name(entry["operator"], list(self.study["operators"]), f"{place}[{i}].operator")
            size = self._reading_size(operator, self._dimension(prior))
            try:
                for label, y in self._measurements(entry["y"]):
                    _check_measurement(y, size, self.study["operators"][operator]["noise"])
                    if self._labelled.setdefault((prior, operator, folded(label)), y) != y:
                        raise ValueError(f"{label!r} names two different measurements. Rename one.")
                    targets[prior, operator, label] = {"prior": prior, "operator": operator, "y": {label: y}}
            except ValueError as error:
                raise PostlensError(f"{place}[{i}].y: {error}") from None
            if len(targets) > MAX_TARGETS:
                raise PostlensError(f"{place}: it is past the limit of {MAX_TARGETS:,} targets. Split the study.")
        return list(targets.values())

    def _measurements(self, given: Any) -> list[tuple[str, list[float]]]:
        def vector(item: Any) -> list[float]:
            if values.is_path(item):
                item = array_of({"path": item}, self.folder)
            return np.ravel(values.numbers(item)).tolist()

        if not given and isinstance(given, list | dict):
            raise ValueError("it is empty. Give at least one measurement.")
        if isinstance(given, dict):
            return [(values.name(label), vector(item)) for label, item in given.items()]
        return [(y_label(y), y) for y in map(vector, values.listed(given))]

    def _dimension(self, name: str) -> int:
        if name in self.dimensions:
            return self.dimensions[name]
        prior = self.study["priors"][name]
        if "of" in prior:
            plain = [other for other, definition in self.study["priors"].items() if "of" not in definition]
            prior["of"] = self._name(prior["of"], plain, f"priors.{name}.of")
            return self.dimensions.setdefault(name, self._dimension(prior["of"]))
        data = build_prior(prior, self.folder)
        if note := scale_warning(data.mixture, self.schedule, self.study["grid"]["t_max"]):
            warnings.warn(f"priors.{name}: {note}.", PostlensWarning, 2)
        if note := blur_warning(data.mixture, self.schedule, self.study["readout"]):
            warnings.warn(f"priors.{name}: {note}.", PostlensWarning, 2)
        dimension = data.mixture.dimension
        if dimension == 1 and prior.get("label"):
            message = f"priors.{name}.label: it is not used in one dimension, where modes are the density's peaks."
            warnings.warn(message, PostlensWarning, 2)
        for projection in self.study["projections"] or [] if dimension > 1 else []:
            if projection not in data.columns and not NUMBERED.fullmatch(projection):
                known = ["axis1", "principal1", "seen1", "unseen1", *data.columns[:10]]
                raise PostlensError(f"projections: {projection!r} is unknown. {values.suggestion(projection, known)}")
        return self.dimensions.setdefault(name, dimension)

    def _reading_size(self, name: str, dimension: int) -> int | None:
        """The length of y, unless only running a user's function would tell."""
        if (name, dimension) not in self._readings:
            operator, size = self.study["operators"][name], None
            try:
                if operator["kind"] != "python":
                    size = build_operator(operator, name, dimension, 0, self.folder)(np.zeros((1, dimension))).size
                if operator["covariance"] is not None:
                    covariance = np.atleast_2d(array_of(operator["covariance"], self.folder))
                    size = size or len(covariance)
                    check_covariances("covariance", covariance, [(size, size)], definite=True)
            except values.KeyFault as fault:
                raise PostlensError(f"operators.{name}.{fault.key}: {fault}") from None
            self._readings[name, dimension] = size
        return self._readings[name, dimension]

    def check_methods(self, plan: Plan) -> None:
        study = self.study
        unfit = [n for n in plan.samplers if {plan.obstacle(target, n) for target in plan.targets} == {"affine only"}]
        if unfit:
            message = f"compare: {', '.join(unfit)} can run only with an affine operator, and no target has one."
            if unfit == study["compare"]:
                raise PostlensError(f"{message} Add another method.")
            warnings.warn(message, PostlensWarning, 2)
        for name in plan.used_methods:
            method = study["methods"].get(name, {"kind": "fsr"})
            if method["kind"] == "trajectory":
                if len({(t.operator, t.y, study["priors"][t.prior].get("of", t.prior)) for t in plan.targets}) != 1:
                    raise PostlensError(f"methods.{name}: a trajectory is of one problem. Give the study one target.")
                if plan.reference(plan.targets[0]).spec["prior"].get("standardise"):
                    message = f"methods.{name}: the prior is standardised, so the trajectory is read in standard units."
                    warnings.warn(message, PostlensWarning, 2)
                trajectory_of(method, self.folder, self.schedule, self.dimensions[plan.targets[0].prior])
            for prior, dimension in self.dimensions.items():
                solver = {} if name == "fsr" else plan.solver(method, dimension)
                if solver.get("kind") == "grid" and dimension > 1:
                    raise PostlensError(
                        f"solver.kind: the grid needs one dimension, but {prior} has {dimension}. Use auto."
                    )
                key, count = (
                    ("sizes", study["sizes"][-1]) if name == "fsr" else ("solver.particles", solver.get("particles", 0))
                )
                if count * dimension > MAX_POINTS:
                    raise PostlensError(
                        f"{key}: {count:,} × {dimension} dimensions is past the limit of {MAX_POINTS:,}."
                    )
        for target in study["convergence"]["targets"] or []:
            if self.dimensions[target["prior"]] > 1:
                raise PostlensError(f"convergence.targets: {target['prior']} must be a prior in one dimension.")
        if benchmark := study["benchmark"]:
            if max(benchmark["d_y"]) > min(benchmark["d_x"]):
                raise PostlensError("benchmark.d_y: it must not be above d_x.")
            for name in plan.samplers:
                method = study["methods"][name]
                if len(method.get("zeta", [0])) > 1 or method["kind"] == "trajectory":
                    raise PostlensError(
                        f"methods.{name}: the benchmark takes no sweep and no trajectory. Pin one zeta."
                    )


def _check_measurement(y: list[float], size: int | None, noise: str) -> None:
    if size is not None and len(y) != size:
        mend = "In a study, one vector is [[a, b]], and [a, b] is two measurements." if size > 1 else ""
        raise ValueError(f"it has {len(y)} value(s), but the operator gives {size}. {mend}".strip())
    if noise == "poisson" and not all(count >= 0 and count.is_integer() for count in y):
        raise ValueError("Poisson counts must be whole numbers, from 0 up.")
    if noise == "one_bit" and not set(y) <= {-1, 1}:
        raise ValueError("one-bit measurements must be -1 or 1.")
