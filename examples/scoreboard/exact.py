"""Exact draws from the posterior, which show what the verdicts and the errors are when nothing is wrong."""

import numpy as np

import postlens


def sample(problem, count):
    return postlens.posterior(problem).sample(count, rng=np.random.randint(2**31))  # noqa: NPY002
