"""How much a sampler is asked for on each problem."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    samples: int | None = None  # by default, the suite's
    batch: int | None = None  # the most in one call
    runs: int | None = None  # for a sampler that resamples: how often it is asked for all of `samples`
    seed: int = 0
