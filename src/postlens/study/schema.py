"""The schema of a study. The defaults that are not here are those of the paper's config.yaml."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from postlens.model.errors import PostlensError
from postlens.study import definitions
from postlens.study.definitions import Particles, Size, SolverKind, Substeps
from postlens.study.values import (
    Count,
    KeyFault,
    Listed,
    Name,
    Number,
    Positive,
    Section,
    Time,
    Whole,
    Word,
    suggestion,
)

MAX_GRID = 2_000_000
PAPERS_FIVE = ["fsr", "sigma_dps", "zeta_dps", "pigdm", "tmpd"]
Sizes = Annotated[list[Size], Listed, Field(min_length=1, max_length=100)]
Names = Annotated[list[Name], Listed, Field(min_length=1)]


class Schedule(Section):
    beta_min: Annotated[Number, Field(ge=0)]
    beta_max: Annotated[Number, Field(ge=0.01, le=100)]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.beta_min > self.beta_max:
            raise KeyFault("beta_min", "it must not be above beta_max.")
        return self


class Grid(Section):
    t_min: Time
    t_max: Time
    n_t: Annotated[Count, Field(ge=2, le=10_000)]
    n_x: Annotated[Count, Field(ge=2, le=10_000)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.t_min >= self.t_max:
            raise KeyFault("t_min", "it must be below t_max.")
        if self.n_t * self.n_x > MAX_GRID:
            raise KeyFault("n_t", f"n_t × n_x is past the limit of {MAX_GRID:,}. Use a coarser grid.")
        return self


class Solver(Section):
    kind: SolverKind
    particles: Particles | None = None
    substeps: Substeps
    resolution: Annotated[Count, Field(ge=3, le=32)]
    device: Name


class Targets(Section):
    prior: Name
    operator: Name
    y: Any  # its forms need files and the operator's size, so resolve.py checks it


class Selection(Section):
    targets: Annotated[list[Targets], Listed] | None = None  # by default, the study's


class Convergence(Selection):
    sizes: Sizes
    times: Annotated[list[Time], Listed, Field(min_length=1, max_length=20)]
    repeats: Annotated[Count, Field(ge=2, le=10_000)]


class StepCheck(Selection):
    substeps: Annotated[list[Annotated[Substeps, Field(ge=2)]], Listed, Field(min_length=1)] = [4, 16, 64]


class Figure(Selection):
    kind: Annotated[Literal["heat_maps", "tv_curves", "score_error"], Word]
    methods: Names | None = None  # by default, those compared


class Benchmark(Section):
    d_x: Annotated[list[Annotated[Count, Field(ge=2, le=4096)]], Listed, Field(min_length=1)] = [8, 80]
    d_y: Annotated[list[Count], Listed, Field(min_length=1)] = [1, 2, 4]
    steps: Annotated[list[Annotated[Count, Field(ge=20, le=10_000)]], Listed, Field(min_length=1)] = [1000]
    problems: Annotated[Count, Field(ge=2, le=1000)] = 20
    particles: Particles = 1000
    directions: Annotated[Count, Field(le=100_000)] = 10_000
    sigma: Positive = 1.0


class Study(Section):
    seed: Whole
    schedule: Schedule
    grid: Grid
    readout: Time
    solver: Solver
    sizes: Sizes
    reference_size: Size = 20_000
    projections: Annotated[Names, Field(max_length=16)] | None = None
    priors: dict[Name, Any]
    operators: dict[Name, Any]
    methods: dict[Name, Any]
    targets: Annotated[list[Targets], Listed] = []
    compare: Names = PAPERS_FIVE
    convergence: Convergence
    figures: dict[Name, Figure] | None = None
    step_check: StepCheck | None = None
    benchmark: Benchmark | None = None


def validated(given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The study as plain data, with every default filled in and every file's digest taken."""
    study = _section(Study, given, folder, "")
    for group, kinds in definitions.KINDS.items():
        for name, definition in study[group].items():
            place = f"{group}.{name}"
            kind = (
                definition.get(next((k for k in definition if str(k).lower() == "kind"), ""))
                if isinstance(definition, dict)
                else None
            )
            if str(kind).lower() not in kinds:
                cause = "it is missing" if kind is None else f"{kind!r} is unknown"
                raise PostlensError(f"{place}.kind: {cause}. {suggestion(str(kind), kinds)}")
            study[group][name] = _section(kinds[str(kind).lower()], definition, folder, place)
    return study


def _section(schema: type[BaseModel], given: Any, folder: Path, place: str) -> dict[str, Any]:
    try:
        return schema.model_validate(given, context={"folder": folder}).model_dump()
    except ValidationError as error:
        first = error.errors()[0]
    context = first.get("ctx", {})
    steps = [*first["loc"], *([context["error"].key] if isinstance(context.get("error"), KeyFault) else [])]
    key = place + "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps if step != "[key]")
    raise PostlensError(f"{key.lstrip('.')}: {_message(first['type'], first['input'], context, first['msg'])}")


def _message(kind: str, given: Any, context: dict[str, Any], fallback: str) -> str:
    templates = {
        "value_error": "{error}",
        "missing": "this key is missing. Add it.",
        "greater_than": "it is {given}, but must be above {gt:g}.",
        "greater_than_equal": "it is {given}, but must be at least {ge:g}.",
        "less_than_equal": "it is {given}, past the limit of {le:,.10g}. Use a smaller value.",
        "too_short": "it needs at least {min_length} value(s).",
        "too_long": "it has {actual_length} values, past the limit of {max_length}.",
        "literal_error": "{given!r} is unknown. Use {expected}.",
        "dict_type": "it must hold names and their definitions.",
    }
    return templates[kind].format(given=given, **context) if kind in templates else f"{fallback}."
