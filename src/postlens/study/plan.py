"""The jobs that compute a study's results, each with its own slice of the study."""

from collections.abc import Callable, Iterator
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, NamedTuple

from postlens.samplers import KINDS, Kind
from postlens.study.job import Job
from postlens.study.names import digest, job_seed, safe

Section = dict[str, Any]

DIAGNOSIS_TABLES = ("failures", "tv", "targets", "modes", "zeta", "steps", "projections", "wasserstein", "learning")


class Target(NamedTuple):
    prior: str
    operator: str
    y: str  # its label

    @property
    def folder(self) -> str:
        return f"{safe(self.prior)}/{safe(self.operator)}/y={safe(self.y)}"


def once(make: Callable[..., Job]) -> Callable[..., Job]:
    """Many jobs need the same one, which is made only once."""

    @wraps(make)
    def job(plan: "Plan", *key: Any) -> Job:
        if (make, key) not in plan.made:
            plan.made[make, key] = make(plan, *key)
        return plan.made[make, key]

    return job


def failure_note(root: Path, job: Job) -> Path:
    """Where a failed job leaves its message."""
    return root / ".postlens" / "failed" / digest(job.outputs[0])[:16]


class Plan:
    def __init__(self, study: Section, failures: Path | None = None) -> None:
        """Jobs that have failed in the results folder `failures` are left out, with what cannot do without them."""
        self.study, self.folder, self.failures = study, Path(study["folder"]), failures
        self.made: dict[Any, Job] = {}
        self.samplers = [name for name in study["compare"] if name != "fsr"]

    @cached_property
    def values(self) -> dict[Target, list[float]]:
        """The y of every target that the study names anywhere."""
        study = self.study
        sections = [study, study["convergence"], study["step_check"], *(study["figures"] or {}).values()]
        entries = [entry for section in sections if section for entry in section["targets"] or []]
        return {Target(e["prior"], e["operator"], label): y for e in entries for label, y in e["y"].items()}

    def selected(self, section: Section) -> list[Target]:
        entries = self.study["targets"] if section["targets"] is None else section["targets"]
        return [Target(entry["prior"], entry["operator"], *entry["y"]) for entry in entries]

    @cached_property
    def targets(self) -> list[Target]:
        return self.selected(self.study)

    @property
    def used_methods(self) -> list[str]:
        drawn = [name for figure in (self.study["figures"] or {}).values() for name in figure["methods"] or []]
        return list(dict.fromkeys([*self.study["compare"], *drawn]))

    def dimension(self, target: Target) -> int:
        return self.study["dimensions"][target.prior]

    def failure(self, job: Job) -> str:
        """Why `job`, or one that it needs, has failed, if it has."""
        if self.failures is None:
            return ""
        note = failure_note(self.failures, job)
        return note.read_text() if note.is_file() else next(filter(None, map(self.failure, job.needs.values())), "")

    def kind(self, method: Section) -> Kind:
        own = Kind("", guided=method["kind"] == "python", follows_posterior=method.get("follows_posterior", True))
        return KINDS.get(method["kind"], own)

    def obstacle(self, target: Target, method: str) -> str:
        """Why a method does not apply to a target, if it does not."""
        kind, operator = self.kind(self.study["methods"][method]), self.study["operators"][target.operator]
        if kind.gaussian_only and operator["noise"] != "gaussian":
            return "Gaussian noise only"
        return "affine only" if kind.affine_only and operator["kind"] in ("quadratic", "python") else ""

    def solver(self, method: Section, dimension: int) -> Section:
        settings = self.study["solver"]
        kind = method.get("solver") or settings["kind"]
        substeps = method.get("substeps") or settings["substeps"]
        if method["kind"] == "trajectory":
            return {"kind": "file"}
        if self.kind(method).guided and (kind == "grid" or (kind == "auto" and dimension == 1)):
            return {"kind": "grid", "substeps": substeps, "resolution": settings["resolution"]}
        particles = method["particles"] or settings["particles"] or (20_000 if dimension == 1 else 1000)
        solver = {"kind": "particles", "particles": particles, "device": settings["device"]}
        return solver | ({"substeps": substeps} if self.kind(method).guided else {})

    def _true_prior(self, name: str) -> Section:
        prior = self.study["priors"][name]
        return self.study["priors"][prior["of"]] if "of" in prior else prior

    def _spec(self, target: Target, *identity: Any) -> Section:
        study = self.study
        spec = {
            "names": target._asdict(),
            "prior": self._true_prior(target.prior),
            "operator": study["operators"][target.operator],
            "y": self.values[target],
            "schedule": study["schedule"],
            "grid": study["grid"],
            "seed": job_seed(study["seed"], *target, *identity),
        }
        if self.dimension(target) > 1:
            true_prior = study["priors"][target.prior].get("of", target.prior)
            draws = {"size": study["reference_size"], "seed": job_seed(study["seed"], true_prior, "reference")}
            spec |= {"projections": study["projections"], "reference": draws, "readout": study["readout"]}
        return spec

    def _method(self, name: str, dimension: int) -> tuple[Section, tuple[str, ...]]:
        method = self.study["methods"][name]
        own = {key: value for key, value in method.items() if key not in ("solver", "substeps", "particles")}
        kind = self.kind(method)
        spec = {"method": own, "solver": self.solver(method, dimension), "follows_posterior": kind.follows_posterior}
        return spec, (f"postlens.samplers.{method['kind']}",) if method["kind"] in KINDS else ()

    @once
    def reference(self, target: Target) -> Job:
        return Job("reference", [f"densities/{target.folder}/reference.nc"], self._spec(target), self.folder)

    @once
    def fsr(self, target: Target, size: int) -> Job:
        spec = self._spec(target, "fsr", size) | {"N": size}
        return Job("fsr", [f"densities/{target.folder}/fsr/N={size}.nc"], spec, self.folder)

    @once
    def sampler(self, target: Target, name: str) -> Job:
        method, loads = self._method(name, self.dimension(target))
        spec, prior = self._spec(target, "sampler", name) | method, self.study["priors"][target.prior]
        spec["names"]["method"] = name
        on_grid = spec["solver"]["kind"] == "grid"
        if not on_grid or len(spec["method"].get("zeta", ())) > 1:
            spec["readout"] = self.study["readout"]
        if "of" in prior:
            spec["model"] = prior
        needs = {"network": self.train(target.prior)} if prior["kind"] == "learned" else {}
        output = f"densities/{target.folder}/{safe(name)}.nc"
        return Job("grid" if on_grid else "particles", [output], spec, self.folder, needs, loads)

    @once
    def train(self, name: str) -> Job:
        study, model = self.study, self.study["priors"][name]
        spec = {"model": model, "prior": self._true_prior(name), "schedule": study["schedule"]}
        spec |= {"t_min": study["grid"]["t_min"], "seed": job_seed(study["seed"], "train", model["of"], model["seed"])}
        return Job("train", [f"networks/{safe(name)}.nc"], spec, self.folder)

    @once
    def steps(self, target: Target, name: str) -> Job:
        base = self.sampler(target, name)
        spec = base.spec | {
            "readout": self.study["readout"],
            "ladder": sorted(set(self.study["step_check"]["substeps"])),
        }
        output = f"steps/{target.folder}/{safe(name)}.nc"
        return Job("steps", [output], spec, self.folder, base.needs | {"law": base}, base.loads)

    @once
    def convergence(self, target: Target) -> Job:
        settings = self.study["convergence"]
        spec = self._spec(target, "convergence") | {"repeats": settings["repeats"]}
        spec |= {key: sorted(set(settings[key])) for key in ("sizes", "times")}
        return Job("convergence", [f"convergence/{target.folder}.nc"], spec, self.folder)

    @once
    def benchmark_run(self, d_x: int, d_y: int, steps: int, name: str) -> Job:
        study, settings = self.study, self.study["benchmark"]
        spec, loads = self._method(name, d_x)
        spec["solver"] |= {"kind": "particles", "particles": settings["particles"], "device": study["solver"]["device"]}
        spec |= settings | {"d_x": d_x, "d_y": d_y, "steps": steps, "names": {"method": name}}
        spec |= {"schedule": study["schedule"], "times": [study["grid"]["t_min"], study["grid"]["t_max"]]}
        spec["seed"] = job_seed(study["seed"], "benchmark", d_x, d_y)  # every method meets the same problems
        output = f"benchmark/d_x={d_x}/d_y={d_y}/steps={steps}/{safe(name)}.nc"
        return Job("benchmark", [output], spec, self.folder, {}, loads)

    def laws(self, target: Target, methods: list[str]) -> Iterator[tuple[Section, Job | None]]:
        """A column for each of `methods`, and its job, unless the column says why there is none."""
        for name in methods:
            sizes = self.study["sizes"] if name == "fsr" else [None]
            for size in sizes:
                column = {"key": f"fsr/{size}" if size else f"method/{name}", "method": name, "N": size}
                if not size and (obstacle := self.obstacle(target, name)):
                    yield column | {"verdict": "not applicable", "note": obstacle}, None
                    continue
                job = self.fsr(target, size) if size else self.sampler(target, name)
                failure = self.failure(job)
                yield (column | {"verdict": "failed", "note": failure}, None) if failure else (column, job)

    @cached_property
    def _step_checked(self) -> set[Target]:
        return set(self.selected(self.study["step_check"])) if self.study["step_check"] else set()

    @once
    def diagnosis(self, target: Target) -> Job:
        laws = list(self.laws(target, self.study["compare"]))
        needs = {column["key"]: job for column, job in laws if job} | {"control": self.sampler(target, "exact")}
        twin = target._replace(prior=self.study["priors"][target.prior].get("of", ""))
        for column, job in laws:
            if job and job.module == "grid" and target in self._step_checked:
                needs[f"steps/{column['key']}"] = self.steps(target, column["method"])
            if job and not column["N"] and self.values.get(twin) == self.values[target]:
                needs[f"twin/{column['key']}"] = self.sampler(twin, column["method"])
        needs = {key: job for key, job in needs.items() if not self.failure(job)} | {
            "reference": self.reference(target)
        }
        spec = self._spec(target, "diagnosis") | {"readout": self.study["readout"], "of": twin.prior}
        spec["columns"] = [column for column, _ in laws]
        outputs = [f"diagnoses/{target.folder}/{table}.csv" for table in DIAGNOSIS_TABLES]
        return Job("diagnosis", outputs, spec, self.folder, needs)
