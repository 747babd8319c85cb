"""A study, with its names resolved: its targets, and the trials that it asks for on each."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from postlens.model.errors import PostlensError
from postlens.model.problem import Draws
from postlens.model.schedule import Schedule
from postlens.options import listed, numbers
from postlens.reference.truth import View
from postlens.samplers.base import Guided, Method, Recorded
from postlens.solvers.run import OnGrid, OnParticles, Trial
from postlens.spelling import find_name, folded, suggestion
from postlens.study import values
from postlens.study.checks import check_measurement, checked_dimension
from postlens.study.entrant import Entrant
from postlens.study.names import Names, seed_for, y_label
from postlens.study.priors import TruePrior
from postlens.study.schema import Figure, Selection, StudyFile, Targets
from postlens.study.target import Target

MAX_TARGETS = 10_000


class Study:
    def __init__(self, settings: StudyFile, folder: Path) -> None:
        """Rewrites the names in `settings` as they are defined, with one entry for each target."""
        self.settings, self.folder, self.methods = settings, folder, settings.methods
        self.schedule = Schedule(settings.schedule.beta_min, settings.schedule.beta_max)
        self.named: dict[Names, Target] = {}  # every target that the study names anywhere
        self._labelled: dict[tuple[str, str, str], list[float]] = {}
        self._dimension = cache(lambda name: checked_dimension(self._true_prior(name), settings, self.schedule))
        self._reading_size = cache(lambda name, dimension: settings.operators[name].reading_size(dimension))

        settings.compare = self._methods(settings.compare, "compare")
        settings.targets = self._entries(settings.targets, "targets")
        self.targets = self.selected(Selection())
        sections: dict[str, Selection | None] = {"convergence": settings.convergence, "step_check": settings.step_check}
        sections |= {f"figures.{name}": figure for name, figure in (settings.figures or {}).items()}
        for place, section in sections.items():
            if section and section.targets is not None:
                section.targets = self._entries(section.targets, f"{place}.targets")
            if isinstance(section, Figure) and section.methods:
                section.methods = self._methods(section.methods, f"{place}.methods")
        self.samplers = [name for name in settings.compare if name != "fsr"]
        drawn = [name for figure in (settings.figures or {}).values() for name in figure.methods or []]
        self.used_methods = list(dict.fromkeys([*settings.compare, *drawn]))
        self._step_checked = set(self.selected(settings.step_check)) if settings.step_check else set()

    def selected(self, section: Selection) -> list[Target]:
        entries = self.settings.targets if section.targets is None else section.targets
        return [self.named[Names(entry.prior, entry.operator, *entry.y)] for entry in entries]

    def title(self, method: str) -> str:
        return "FSR" if method == "fsr" else self.methods[method].title

    def entrants(self, target: Target, methods: list[str] | None = None) -> Iterator[Entrant]:
        for name in methods or self.settings.compare:
            if name == "fsr":
                yield from (Entrant(name, size) for size in self.settings.sizes)
            elif self.methods[name].traits.gaussian_only and target.operator.noise != "gaussian":
                yield Entrant(name, obstacle="Gaussian noise only")
            elif self.methods[name].traits.affine_only and not target.operator.is_affine:
                yield Entrant(name, obstacle="affine only")
            elif target.model:  # the control too may then be at fault, and nothing knows the prior's own samples
                guided = self.methods[name].conduct.guided and name != "exact"
                yield Entrant(name, conduct=self.methods[name].conduct._replace(guided=guided, empirical=None))
            else:
                yield Entrant(name, conduct=self.methods[name].conduct)

    def solver(self, method: Method, dimension: int) -> OnGrid | OnParticles | None:
        if isinstance(method, Recorded):
            return None
        usual, substeps = self.settings.solver, None
        if isinstance(method, Guided):
            kind, substeps = method.solver or usual.kind, method.substeps or usual.substeps
            if kind == "grid" or (kind == "auto" and dimension == 1):
                return OnGrid(substeps, usual.resolution)
        count = getattr(method, "particles", None) or usual.particles or (20_000 if dimension == 1 else 1000)
        return OnParticles(count, usual.device, substeps)

    def trial(self, target: Target, name: str) -> Trial:
        method = self.methods[name]
        return Trial(method, self.solver(method, target.dimension), target.seed("sampler", name))

    def ladder(self, target: Target, name: str) -> list[int]:
        """The sub-steps of a method's step check, if it has one."""
        checked = target in self._step_checked and isinstance(self.trial(target, name).solver, OnGrid)
        return self.settings.step_check.substeps if self.settings.step_check and checked else []

    def twin(self, target: Target) -> Target | None:
        """For a target with a learned prior, the same one under the true prior, if the study has it."""
        twin = target.model and self.named.get(target.names._replace(prior=target.model.of))
        return twin if twin and twin.y == target.y else None

    def _methods(self, names: list[str], place: str) -> list[str]:
        return list(dict.fromkeys(_defined(name, ["fsr", *self.methods], place) for name in names))

    def _true_prior(self, name: str) -> TruePrior:
        prior = self.settings.priors[name]
        if isinstance(prior, TruePrior):
            return prior
        true = {other: one for other, one in self.settings.priors.items() if isinstance(one, TruePrior)}
        prior.of = _defined(prior.of, list(true), f"priors.{name}.of")
        return true[prior.of]

    def _entries(self, entries: list[Targets], place: str) -> list[Targets]:
        found = {}
        for i, entry in enumerate(entries):
            prior = _defined(entry.prior, list(self.settings.priors), f"{place}[{i}].prior")
            operator = _defined(entry.operator, list(self.settings.operators), f"{place}[{i}].operator")
            size = self._reading_size(operator, self._dimension(self._true_prior(prior).name))
            try:
                for label, y in self._measurements(entry.y):
                    check_measurement(y, size, self.settings.operators[operator].noise)
                    if self._labelled.setdefault((prior, operator, folded(label)), y) != y:
                        raise ValueError(f"{label!r} names two different measurements. Rename one.")
                    names = Names(prior, operator, label)
                    self.named.setdefault(names, self._target(names, y))
                    found[names] = Targets.model_construct(prior=prior, operator=operator, y={label: y})
                    if len(found) > MAX_TARGETS:
                        raise PostlensError(
                            f"{place}: it is past the limit of {MAX_TARGETS:,} targets. Split the study."
                        )
            except ValueError as error:
                raise PostlensError(f"{place}[{i}].y: {error}") from None
        return list(found.values())

    def _measurements(self, given: Any) -> Iterator[tuple[str, list[float]]]:
        def vector(item: Any) -> list[float]:
            return np.ravel(numbers(values.array_of(self.folder / item) if values.is_path(item) else item)).tolist()

        if not given and isinstance(given, list | dict):
            raise ValueError("it is empty. Give at least one measurement.")
        if isinstance(given, dict):
            return ((values.name(label), vector(item)) for label, item in given.items())
        return ((y_label(y), y) for y in map(vector, listed(given)))

    def _target(self, names: Names, y: list[float]) -> Target:
        settings, true, own = self.settings, self._true_prior(names.prior), self.settings.priors[names.prior]
        grid = settings.grid
        return Target(
            names=names,
            prior=true,
            model=None if isinstance(own, TruePrior) else own,
            operator=settings.operators[names.operator],
            y=y,
            dimension=self._dimension(true.name),
            schedule=self.schedule,
            view=View(grid.t_min, grid.t_max, grid.n_t, grid.n_x, settings.readout, true.extent, settings.projections),
            draws=Draws(settings.reference_size, seed_for(settings.seed, true.name, "reference")),
            study_seed=settings.seed,
        )


def _defined(name: str, known: list[str], place: str) -> str:
    found = find_name(name, known)
    if found is None:
        raise PostlensError(f"{place}: {name!r} is not defined. {suggestion(name, known)}")
    return found
