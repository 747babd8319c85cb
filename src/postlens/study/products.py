"""The jobs that reduce a study's results: tables, figures, the report and the archive."""

from functools import cached_property
from itertools import product
from urllib.parse import unquote

from postlens.study.job import Job
from postlens.study.names import page_name
from postlens.study.plan import DIAGNOSIS_TABLES, Plan, Section, Target, once

# A study's own figures may not take the name of a rule or of a figure that it gets anyway.
RESERVED_FIGURES = frozenset(
    [
        "all",
        "densities",
        "tables",
        "figures",
        "report",
        "archive",
        "reference",
        "fsr",
        "sampler",
        "train",
        "steps",
        "fsr_convergence",
        "benchmark_run",
        "diagnosis",
        "table",
        "figure1",
        "appendix",
        "zeta_tuning",
        "overview",
        "snapshots",
        "modes",
        "wasserstein",
        "learning",
        "benchmark",
        "cost",
    ]
)
PAGED = ("appendix", "zeta_tuning")  # these also get a folder, with a PNG for each prior and operator


class Products(Plan):
    @cached_property
    def judged(self) -> list[Target]:
        return [target for target in self.targets if not self.failure(self.diagnosis(target))]

    @cached_property
    def convergence_jobs(self) -> list[Job]:
        settings, priors = self.study["convergence"], self.study["priors"]
        targets = self.selected(settings)
        if settings["targets"] is None:
            targets = [t for t in targets if self.dimension(t) == 1 and "of" not in priors[t.prior]]
            targets = targets if "fsr" in self.study["compare"] else []
        return [job for job in map(self.convergence, targets) if not self.failure(job)]

    @cached_property
    def benchmark_jobs(self) -> list[Job]:
        settings = self.study["benchmark"] or {"d_x": [], "d_y": [], "steps": []}
        keys = product(settings["d_x"], settings["d_y"], settings["steps"], self.samplers)
        return [job for key in dict.fromkeys(keys) if not self.failure(job := self.benchmark_run(*key))]

    @cached_property
    def tables(self) -> list[str]:
        wanted = dict.fromkeys(
            ["tv", "failures", "targets", "modes", "zeta", "convergence", "claims"], bool(self.targets)
        )
        wanted |= dict.fromkeys(["projections", "wasserstein"], any(self.dimension(t) > 1 for t in self.targets))
        wanted |= dict.fromkeys(["benchmark", "benchmark_time"], bool(self.study["benchmark"]))
        wanted["steps"] = bool(self.study["step_check"])
        wanted["learning"] = any(key.startswith("twin/") for t in self.judged for key in self.diagnosis(t).needs)
        return [table for table, made in wanted.items() if made]

    @once
    def table(self, name: str) -> Job:
        if name == "claims":
            needs = {table: self.table(table) for table in ("tv", "failures", "targets", "zeta", "convergence")}
            return Job("claims", ["tables/claims.csv"], {}, self.folder, needs)
        if name in DIAGNOSIS_TABLES:
            parts = [self.diagnosis(target) for target in self.judged]
        else:
            parts = self.convergence_jobs if name == "convergence" else self.benchmark_jobs
        spec = {"table": name, "parts": [job.outputs[0] for job in parts]}
        return Job("table", [f"tables/{name}.csv"], spec, self.folder, {job.outputs[0]: job for job in parts})

    def title(self, name: str) -> str:
        """A method as figures name it: a built-in one by its published name, and any other as the study has it."""
        method = self.study["methods"].get(name)
        if method is None:
            return "FSR"
        title, form = self.kind(method).title, method.get("form", "code")
        forms = {"paper": "paper", "chung": "Chung", "unit_prior": "r² = 1−ᾱ"}
        if title and name in (method["kind"], f"{method['kind']}_{form}"):
            return f"{title} ({forms[form]})" if form in forms else title
        return name

    @cached_property
    def figures(self) -> dict[str, Section]:
        """Each has a `kind`, and either the `tables` or the `targets` and `methods` that it draws."""
        study, everything = self.study, {"targets": None, "methods": None}
        figures: dict[str, Section] = {}
        if self.convergence_jobs:
            figures["figure1"] = {"kind": "convergence", "tables": ["convergence"]}
        if self.judged:
            usual = {"errors": everything | {"kind": "tv_curves"}, "score_error": everything | {"kind": "score_error"}}
            figures |= usual if study["figures"] is None else study["figures"]
            figures["overview"] = {"kind": "overview", "tables": ["failures"]}
            shown = [name for name in study["compare"] if name != "exact" or not study["figures"]]
            figures["appendix"] = {"kind": "heat_maps", "targets": None, "methods": shown}
            swept = [name for name in self.samplers if len(study["methods"][name].get("zeta", ())) > 1]
            if swept:
                figures["zeta_tuning"] = {"kind": "zeta_tuning", "targets": None, "methods": swept}
        if any(self.dimension(target) > 1 for target in self.judged):
            figures["modes"] = {"kind": "modes", "tables": ["modes"]}
            if self.samplers:
                figures["snapshots"] = everything | {"kind": "snapshots"}
                figures["wasserstein"] = {"kind": "wasserstein", "tables": ["wasserstein"]}
        if "learning" in self.tables:
            figures["learning"] = {"kind": "learning", "tables": ["learning"]}
        if self.benchmark_jobs:
            kind = "cost" if len(study["benchmark"]["steps"]) > 1 else "benchmark"
            figures[kind] = {"kind": kind, "tables": ["benchmark", "benchmark_time"]}
        return {name: figure for name, figure in figures.items() if "tables" in figure or self._rows(figure)[0]}

    def _rows(self, figure: Section) -> tuple[list[Section], dict[str, Job]]:
        """A row for each target that the figure has something to show of, and the jobs behind them."""
        rows, needs, kind = [], {}, figure["kind"]
        for target in self.selected(figure):
            laws = list(self.laws(target, figure["methods"] or self.study["compare"]))
            if kind == "score_error":
                guided = [(c, job) for c, job in laws if job and "substeps" in job.spec.get("solver", {})]
                laws = [(c, job) for c, job in guided if c["method"] != "exact" and self.dimension(target) == 1]
            elif kind == "snapshots":
                laws = [(c, job) for c, job in laws if job and not c["N"] and self.dimension(target) > 1]
            elif kind != "heat_maps":
                laws = [(column, job) for column, job in laws if job]
            if not laws or self.failure(self.reference(target)):
                continue
            needs[f"{target.folder}/reference"] = self.reference(target)
            needs |= {f"{target.folder}/{column['key']}": job for column, job in laws if job}
            columns = [column | {"title": self.title(column["method"])} for column, _ in laws]
            rows.append({**target._asdict(), "folder": target.folder, "columns": columns})
        return rows, needs

    @once
    def figure(self, name: str) -> Job:
        figure = self.figures[name]
        outputs = [f"figures/{name}.pdf", f"figures/{name}.png", *([f"figures/{name}"] if name in PAGED else [])]
        spec = {"kind": figure["kind"], "titles": {method: self.title(method) for method in self.used_methods}}
        if "tables" in figure:
            module, needs = "table_figure", {table: self.table(table) for table in figure["tables"]}
            spec["titles"] = {} if figure["kind"] == "convergence" else spec["titles"]
        else:
            rows, needs = self._rows(figure)
            module, spec = ("field_figure", {"kind": figure["kind"], "rows": rows, "readout": self.study["readout"]})
        return Job(module, outputs, spec, self.folder, needs, (f"postlens.figures.{figure['kind']}",))

    @once
    def report(self) -> Job:
        needs = {f"figure/{name}": self.figure(name) for name in self.figures}
        needs |= {name: self.table(name) for name in ("failures", "claims", "benchmark") if name in self.tables}
        groups = {(t.prior, t.operator): page_name(t.prior, t.operator) for t in self.judged}
        spec = {
            "figures": {name: figure["kind"] for name, figure in self.figures.items() if name not in PAGED},
            "pages": [[*group, page] for group, page in groups.items()],
        }
        return Job("report", ["report.html"], spec, self.folder, needs)

    @cached_property
    def everything(self) -> list[Job]:
        """Every job of the rule `all`, each after those that it needs."""
        found: dict[Job, None] = {}

        def visit(job: Job) -> None:
            if job not in found:
                for need in job.needs.values():
                    visit(need)
                found[job] = None

        for job in [*map(self.table, self.tables), self.report()]:
            visit(job)
        return list(found)

    @once
    def archive(self) -> Job:
        study = {
            key: value for key, value in self.study.items() if key not in ("folder", "dimensions", "without_failed")
        }
        needs = {job.outputs[0]: job for job in self.everything}
        return Job("archive", ["archive/postlens-results.tar"], {"study": study}, self.folder, needs)

    def job(self, rule: str, wildcards: dict[str, str]) -> Job:
        """The job that Snakemake means by a rule and its wildcards."""
        arguments = self._arguments(wildcards)
        if rule in ("archive", "report", "table", "train", "benchmark_run") or "prior" in wildcards:
            return getattr(self, rule.removeprefix("fsr_"))(*arguments)
        return self.figure(rule)

    def _arguments(self, wildcards: dict[str, str]) -> list[object]:
        target = [Target(*(unquote(wildcards[axis]) for axis in Target._fields))] if "prior" in wildcards else []
        numbers = [int(wildcards[key]) for key in ("N", "d_x", "d_y", "steps") if key in wildcards]
        return [*target, *numbers, *(unquote(wildcards[key]) for key in ("method", "name") if key in wildcards)]
