"""The directions along which a problem in several dimensions is drawn and measured."""

import re
from collections.abc import Sequence

import numpy as np

from postlens.model.errors import PostlensError
from postlens.model.operators import Affine
from postlens.model.problem import Problem

NUMBERED = re.compile(r"(axis|principal|seen|unseen)([1-9]\d*)")


def directions(problem: Problem, typical: np.ndarray, wanted: Sequence[str] | None) -> dict[str, np.ndarray]:
    """Unit vectors by name. A nonlinear operator is linearised at the point `typical`."""
    dimension, columns = problem.prior.dimension, problem.columns
    default = [*(columns if dimension <= 3 else ["principal1", "principal2"]), "seen1", "unseen1"]
    found: dict[str, np.ndarray] = {}
    bases = {"axis": np.eye(dimension)}
    for name in wanted or default:
        match = NUMBERED.fullmatch(name)
        kind, index = (match[1], int(match[2]) - 1) if match and name not in columns else ("axis", None)
        if kind not in bases:
            bases[kind] = _principal_within(_subspace(kind, problem, typical), problem.prior.covariance)
        index = columns.index(name) if index is None else index
        if index < len(bases[kind]):
            direction = bases[kind][index]
            if wanted or not any(abs(direction @ other) > 1 - 1e-9 for other in found.values()):
                found[name] = direction
        elif wanted:
            raise PostlensError(f"projections: there is no {name}, only {len(bases[kind])} {kind} directions.")
    return found


def _subspace(kind: str, problem: Problem, typical: np.ndarray) -> np.ndarray:
    if kind == "principal":
        return np.eye(len(typical))
    if isinstance(problem.operator, Affine):
        jacobian = problem.operator.matrix
    else:
        jacobian = problem.operator.pullback(np.tile(typical, (len(problem.y), 1)), np.eye(len(problem.y)))
    _, gains, axes = np.linalg.svd(jacobian)
    rank = int((gains > 1e-10 * gains.max()).sum())
    return axes[:rank] if kind == "seen" else axes[rank:]


def _principal_within(subspace: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The prior's principal components within a subspace, largest first, each with a fixed sign."""
    axes = np.linalg.eigh(subspace @ covariance @ subspace.T)[1].T[::-1] @ subspace
    return axes * np.sign(np.take_along_axis(axes, np.abs(axes).argmax(1)[:, None], 1))
