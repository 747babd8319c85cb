"""The kinds of method that run a user's code, or read its results. A function is checked at every call."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np
from scipy.special import softmax

from postlens.files.plugins import blamed, checked
from postlens.files.trajectory import read_trajectory, trajectory_from_arrays
from postlens.model.arrays import Array, like
from postlens.model.chain import Chain, Particles
from postlens.model.denoiser import Denoiser
from postlens.model.end import Conduct
from postlens.model.errors import PostlensError
from postlens.model.problem import Problem
from postlens.model.schedule import Schedule
from postlens.options import Word
from postlens.samplers.base import Guided, Recorded, Sampling, States, TrueScores
from postlens.study.values import File, Function, Given, Needs


class OwnGuidance(Guided):
    kind: Literal["python"]
    function: Function
    needs: Needs = []

    def chain(self, truth: TrueScores, substeps: int = 1, on_grid: bool = False) -> Chain:
        import torch

        from postlens.interface.problem import InverseProblem

        function, name, calls = self.function.load(self.needs), f"The method {self.name!r}", itertools.count()

        def call(points: Array, t: float, problem: Problem) -> Array:
            x = torch.as_tensor(points).clone()  # theirs to change, or to differentiate by
            with torch.enable_grad():
                theirs = InverseProblem.beside(problem, x)
                return like(checked(function, name, problem.shape, x, t, theirs).detach(), points)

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

        return Chain(guidance, substeps)


class OwnSampler(Sampling):
    kind: Literal["sampler"]
    function: Function
    follows_posterior: bool = True
    needs: Needs = []

    def sample(self, x: Array, times: Sequence[float], problem: Problem, rng: np.random.Generator) -> States:
        from postlens.interface.problem import InverseProblem

        function, last = self.function.load(self.needs), times[0]
        with blamed(f"The method {self.name!r}", lambda: f" in the step from t = {last:.4g}"):
            for state in function(x.reshape(-1, *problem.shape), times, InverseProblem.beside(problem, x), rng):
                yield state
                last = float(state[0])


class Trajectory(Recorded):
    kind: Literal["trajectory"]
    path: File
    scaling: Annotated[Literal["vp", "ve"], Word] = "vp"
    follows_posterior: bool = True
    empirical: bool | None = None

    @property
    def conduct(self) -> Conduct:
        return super().conduct._replace(empirical=self.empirical)

    def states(self, schedule: Schedule, shape: tuple[int, ...]) -> tuple[Iterator[Particles], np.ndarray | None]:
        reading = schedule, self.scaling, shape
        if isinstance(self.path, Given):
            t, x, log_weights, runs = trajectory_from_arrays(self.path.object, "trajectory", *reading)
        else:
            t, x, log_weights, runs = read_trajectory(self.path.location(), *reading)
        weights = softmax(np.zeros(x.shape[:2]) if log_weights is None else log_weights, 1)
        return map(Particles, t.tolist(), x, weights), runs
