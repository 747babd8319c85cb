"""What a method declares: its options, what it needs of a problem, and how it runs."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np
from pydantic import Field

from postlens.model.arrays import Array
from postlens.model.chain import Chain, Particles
from postlens.model.denoiser import Denoiser
from postlens.model.end import Conduct
from postlens.model.problem import Problem
from postlens.model.schedule import Schedule
from postlens.options import Count, Definition, Word

ParticleCount = Annotated[Count, Field(ge=2, le=1_000_000)]
Substeps = Annotated[Count, Field(le=1024)]
SolverKind = Annotated[Literal["auto", "grid", "particles"], Word]
States = Iterator[tuple[Any, ...]]  # (t, x) or (t, x, log_weights), as t falls


class Traits(NamedTuple):
    title: str = ""  # its published name
    affine_only: bool = False
    gaussian_only: bool = False
    follows_posterior: bool = True  # its states are meant to follow p(x_t | y) on the way


class TrueScores(Protocol):
    """What the control knows, and no other method."""

    def score(self, x: Array, t: float) -> Array: ...

    def marginal_score(self, x: Array, t: float) -> Array: ...


class Method(Definition):
    traits: ClassVar[Traits] = Traits()
    forms: ClassVar[dict[str, str]] = {}  # how a figure names each form but the default

    @property
    def follows(self) -> bool:
        """A user's method says so itself."""
        return getattr(self, "follows_posterior", self.traits.follows_posterior)

    @property
    def conduct(self) -> Conduct:
        """A built-in method that is no guided chain is judged by its end alone."""
        return Conduct(on_the_way=getattr(self, "follows_posterior", False), empirical=True)

    @property
    def title(self) -> str:
        """As figures name it: a built-in one by its published name, and any other as the study has it."""
        title, form = self.traits.title, getattr(self, "form", "code")
        if not title or self.name not in (self.kind, f"{self.kind}_{form}"):
            return self.name
        return f"{title} ({self.forms[form]})" if form in self.forms else title

    @property
    def zetas(self) -> list[float]:
        """The step sizes among which the best is kept, if it has any."""
        return []

    def pinned(self, zeta: float) -> Self:
        return self.model_copy(update={"zeta": [zeta]})


class Guided(Method):
    """An Euler–Maruyama chain with a guidance in place of the likelihood score. Either solver can run it."""

    particles: ParticleCount | None = None
    solver: SolverKind | None = None
    substeps: Substeps | None = None

    @property
    def conduct(self) -> Conduct:
        return Conduct(guided=True, on_the_way=True, empirical=True)

    @property
    def per_step(self) -> bool:
        """Whether the guidance is added as it is, with no factor β Δt."""
        return False

    def guidance(self, denoiser: Denoiser, t: float, problem: Problem) -> Array:
        raise NotImplementedError

    def chain(self, truth: TrueScores, substeps: int = 1, on_grid: bool = False) -> Chain:
        return Chain(self.guidance, substeps, self.per_step)


class Sampling(Method):
    """Any other way to move particles."""

    particles: ParticleCount | None = None
    runs: Annotated[Count, Field(le=1000)] | None = None  # independent ones; by default, several if it resamples

    def sample(self, x: Array, times: Sequence[float], problem: Problem, rng: np.random.Generator) -> States:
        """Starts from the N(0, I) tensor `x` at `times[0]`."""
        raise NotImplementedError


class Recorded(Method):
    """Particles that another program has moved."""

    def states(self, schedule: Schedule, shape: tuple[int, ...]) -> tuple[Iterator[Particles], np.ndarray | None]:
        """Also each particle's run, if they come from several."""
        raise NotImplementedError
