"""A user's `sample(problem, count)`, run on a problem of the suites and judged."""

import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
import xarray
from scipy.special import logsumexp

from postlens import __version__, suite
from postlens.diagnostics.alone import Delivery, judge_samples
from postlens.diagnostics.diagnosis import undiagnosed
from postlens.diagnostics.thresholds import NO_FAILURES
from postlens.files.ends import end_from_arrays
from postlens.files.plugins import blamed
from postlens.interface.operator import NotLinearError
from postlens.interface.problem import InverseProblem
from postlens.model.arrays import as_array
from postlens.model.end import End
from postlens.model.errors import PostlensError
from postlens.model.record import Record
from postlens.suite.effort import Effort

Sample = Callable[[InverseProblem, int], Any]
NORMALISED = 20  # from this size up, a batch's weights are normalised alone, since they may be up to a factor


class DeclinedError(Exception):
    """The sampler is not for this problem."""


@dataclass(frozen=True)
class Entry:
    sample: Sample
    name: str
    control: Sample | None = None

    def on(self, name: str, effort: Effort) -> xarray.Dataset:
        """A fault of the sampler's becomes the verdict `failed`."""
        problem = InverseProblem.named(name)
        record, count = Record(problem.flat.prior.dimension), effort.samples or suite.suite_of(name).samples
        try:
            end = _end(self.sample, f"The sampler {self.name!r}", replace(problem, record=record), count, effort)
            control = self.control and _end(
                self.control, "The control", problem, count, replace(effort, seed=effort.seed + 1)
            )
        except DeclinedError as reason:
            found = undiagnosed("not applicable", str(reason) or "the sampler declines this problem")
        except PostlensError as error:
            found = undiagnosed("failed", str(error))
        else:
            delivery = Delivery(end, record=record if record.points else None, control=control or None)
            found = judge_samples(problem.flat, problem.posterior, delivery, effort.seed, problem.verdicts)
        passed = found["verdict"].item() in NO_FAILURES
        return found.assign(passed=passed, purpose=suite.purpose(name)).assign_attrs(
            suite_version=suite.VERSION, postlens=__version__
        )


def along_problems(each: Mapping[str, xarray.Dataset]) -> xarray.Dataset:
    """What a problem lacks is NaN, as are the pixels that pad a small image to the size of the largest."""

    def indexed(one: xarray.Dataset) -> xarray.Dataset:
        return one.assign_coords({dim: np.arange(size) for dim, size in one.sizes.items() if dim not in one.coords})

    parts = {name: indexed(one).expand_dims(problem=[name]) for name, one in each.items()}
    names = dict.fromkeys(name for one in parts.values() for name in one.data_vars)
    arrays = [
        xarray.concat([one[name] for one in parts.values() if name in one], "problem", join="outer") for name in names
    ]
    joined = xarray.merge(arrays, join="outer", compat="no_conflicts", combine_attrs="drop").sel(problem=list(each))
    words = {str(name): joined[name].fillna("") for name in names if joined[name].dtype == object and name != "trusted"}
    trusted = ("problem", [bool(one.get("trusted", False)) for one in each.values()])
    return joined.assign(words | {"trusted": trusted}).assign_attrs(next(iter(each.values())).attrs)


def _end(sample: Sample, who: str, problem: InverseProblem, count: int, effort: Effort) -> End:
    batch = min(effort.batch or count, count)
    sizes = [min(batch, count - start) for start in range(0, count, batch)] * (effort.runs or 1)
    with _seeded(effort.seed):
        x, logs = zip(*(_call(sample, who, problem, size) for size in sizes), strict=True)
    runs = np.arange(len(sizes)).repeat(sizes) if effort.runs else None
    flat = problem.flat
    try:
        return end_from_arrays(np.concatenate(x), np.concatenate(logs), runs, flat.prior.dimension, flat.shape)
    except PostlensError as error:
        raise PostlensError(f"{who} returned what cannot be judged. {error}") from None


def _call(sample: Sample, who: str, problem: InverseProblem, count: int) -> tuple[np.ndarray, np.ndarray]:
    declined = None
    with blamed(who):
        try:
            given = sample(replace(problem), count)  # a copy has a y of its own, which the sampler may change
        except (NotImplementedError, NotLinearError) as error:
            if _is_torchs_own(error):
                raise
            given, declined = None, str(error)
    if given is None:
        raise DeclinedError(declined or "")
    x, logs = given if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[1]) <= 1 else (given, None)
    x, logs, wanted = as_array(x), np.zeros(count) if logs is None else as_array(logs), (count, *problem.shape)
    if x.shape != wanted or logs.shape != (count,):
        shapes = f"{x.shape}" if x.shape != wanted else f"{logs.shape} for the log-weights"
        raise PostlensError(
            f"{who} returned the shape {shapes}, where {wanted if x.shape != wanted else (count,)} is needed."
        )
    if count >= NORMALISED and logs.dtype.kind == "f" and np.isfinite(logs.max()):
        logs = logs - logsumexp(logs) + np.log(count)
    return x.copy(), logs


def _is_torchs_own(error: Exception) -> bool:
    """torch says that an operation is not implemented for a dtype or a device, which is a fault and no refusal."""
    return any(words in str(error) for words in ("not implemented for '", "Could not run '", "forward AD", '"forward"'))


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """The global generators, which an unmodified sampler draws from. The caller's streams go on afterwards."""
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        try:
            yield
        finally:
            random.setstate(before[0])
            np.random.set_state(before[1])  # noqa: NPY002
