"""From a method's definition to a chain or a sampler. A user's function is checked at every call."""

import importlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from postlens.model.arrays import Array, like
from postlens.model.chain import Chain, Guidance, Sampler
from postlens.model.denoiser import Denoiser
from postlens.model.errors import PostlensError
from postlens.model.problem import Problem
from postlens.reference.posterior import Posterior
from postlens.study.build import function_of
from postlens.study.experiment import Experiment
from postlens.study.job import Job, Store


def build_chain(spec: dict[str, Any], folder: Path, truth: Callable[[], Posterior], zeta: Array = None) -> Chain:
    """Only the control asks for the truth."""
    method = spec["method"]
    options = _options(method)
    if "zeta" in options:
        options["zeta"] = method["zeta"][0] if zeta is None else zeta
    if method["kind"] == "exact":
        options = {"posterior": truth().score, "prior": truth().marginal_score}
    if method["kind"] == "python":
        guidance = _users_guidance(function_of(method["function"], folder), who(spec), spec["solver"]["kind"] == "grid")
    else:
        guidance = partial(_module(method).guidance, **options)
    return Chain(guidance, spec["solver"]["substeps"], per_step=method.get("form") == "chung")


def build_sampler(spec: dict[str, Any], folder: Path) -> Sampler:
    """For a method that is no guided chain."""
    method = spec["method"]
    if method["kind"] == "sampler":
        return _users_sampler(function_of(method["function"], folder), who(spec))
    return partial(_module(method).sample, **_options(method))


def samplers_problem(experiment: Experiment, job: Job, store: Store) -> Problem:
    """The problem as the sampler sees it, which may be through a learned prior."""
    model = job.spec.get("model")
    if not model:
        return experiment.problem
    from postlens.files.plugins import checked
    from postlens.model.autograd import ModelPrior
    from postlens.model.network import restored

    if model["kind"] == "learned":
        record = store.load(job.needs["network"])
        names = [name for name in record.variables if name.startswith("parameter_")]
        weights = {name.removeprefix("parameter_").replace("_", "."): record[name] for name in names}
        return replace(experiment.problem, learned=ModelPrior(restored(weights, experiment.schedule), "x0"))
    function, name = function_of(model["function"], job.folder), f"The model {job.spec['names']['prior']!r}"
    prior = ModelPrior(lambda x, t: checked(function, name, x.shape[1], x.clone(), t, t=t), model["predicts"])
    return replace(experiment.problem, learned=prior)


def who(spec: dict[str, Any]) -> str:
    return f"The method {spec['names']['method']!r}"


def _module(method: dict[str, Any]) -> Any:
    return importlib.import_module(f"postlens.samplers.{method['kind']}")


def _options(method: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in method.items() if key != "kind"}


def _users_guidance(function: Callable[..., Any], name: str, on_grid: bool) -> Guidance:
    import torch

    from postlens.files.plugins import checked

    calls = itertools.count()

    def call(points: Array, t: float, problem: Problem) -> Array:
        x = torch.as_tensor(points).clone()  # theirs to change, or to differentiate by
        with torch.enable_grad():
            return like(checked(function, name, x.shape[1], x, t, problem.on(x), t=t).detach(), points)

    def guidance(denoiser: Denoiser, t: float, problem: Problem) -> Array:
        push = call(denoiser.x, t, problem)
        # The grid's rows are no particles, so a norm over all of them would give an arbitrary number.
        if on_grid and next(calls) % 16 == 1:
            change = np.abs(call(denoiser.x[::3], t, problem) - push[::3]).max()
            if change > 0.05 * np.abs(push).max() + 1e-9:
                raise PostlensError(
                    f"{name} is random, or couples the rows of x, at t = {t:.4g}. Take norms and means row by row "
                    "(dim=1), or give it solver: particles."
                )
        return push

    return guidance


def _users_sampler(function: Callable[..., Any], name: str) -> Sampler:
    from postlens.files.plugins import blamed

    def sampler(x: Array, times: Sequence[float], problem: Problem, rng: np.random.Generator) -> Iterator[Any]:
        last = times[0]
        with blamed(name, lambda: f" in the step from t = {last:.4g}"):
            for state in function(x, times, problem, rng):
                yield state
                last = float(state[0])

    return sampler
