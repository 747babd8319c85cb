"""Φ, the standard normal distribution function. Importing scipy for it would double the time of most jobs."""

import math

import numpy as np

REACH = 8.5  # standard deviations, past which a Gaussian has less than 1e-17 of its mass
_PER_UNIT = 256

_KNOTS = np.arange(-REACH * _PER_UNIT, REACH * _PER_UNIT + 1) / _PER_UNIT
_CDF = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in _KNOTS.tolist()])
_DENSITY = np.exp(-(_KNOTS**2) / 2) / math.sqrt(2 * math.pi)


def normal_cdf(z: np.ndarray) -> np.ndarray:
    """To 1e-15, by four terms of Taylor's series about the nearest knot."""
    z = np.clip(z, -REACH, REACH)
    index = (z * _PER_UNIT + (REACH * _PER_UNIT + 0.5)).astype(np.intp)
    knot = _KNOTS.take(index)
    step, square = z - knot, knot * knot
    series = 1 + step * (step * ((square - 1) / 6 + step * knot * (3 - square) / 24) - knot / 2)
    return _CDF.take(index) + _DENSITY.take(index) * step * series
