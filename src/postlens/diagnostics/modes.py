"""The posterior's modes, and how a sampler weights them."""

from itertools import pairwise

import numpy as np

from postlens.model.denoiser import denoise
from postlens.model.mixture import Mixture

LEAST_MODE = 0.01  # a lighter mode is not counted, or missed
MISSED = 0.1  # a mode is missed when it gets less than this share of its weight
CLUSTERED = 2000  # the heaviest atoms, which stand for the rest


def basins(mass: np.ndarray) -> np.ndarray:
    """Each cell's mode. Two peaks are apart when the density between them falls below half of each."""
    height = np.maximum(mass, 1e-12)
    peaks, valley = [0], None
    for i, value in enumerate(height):
        if valley is None:
            if value > height[peaks[-1]]:
                peaks[-1] = i
            elif value < height[peaks[-1]] / 2:
                valley = value
        elif value > 2 * valley:
            peaks.append(i)
            valley = None
        else:
            valley = min(valley, value)
    cuts = [a + np.flatnonzero(height[a:b] == height[a:b].min()).mean() for a, b in pairwise(peaks)]
    return np.searchsorted(cuts, np.arange(len(mass)))


def clusters(prior: Mixture, given_y: Mixture, blur: float) -> np.ndarray:
    """Each component's mode, for samples with no labels: those linked by gaps under three noise levels."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(prior) == 1:
        return np.zeros(1, int)
    heaviest = np.argsort(-given_y.log_weights, kind="stable")[:CLUSTERED]
    groups = fcluster(linkage(prior.means[heaviest], "single"), 3 * blur, "distance") - 1
    bias = prior.squared_norms[heaviest] / 2
    blocks = np.array_split(prior.means, len(prior) // 4096 + 1)
    return groups[np.concatenate([(block @ prior.means[heaviest].T - bias).argmax(1) for block in blocks])]


def shares(mixture: Mixture, groups: np.ndarray, x: np.ndarray, weights: np.ndarray, alpha_bar: float) -> np.ndarray:
    """The particles' weight in each group of components, by where `mixture` says that they came from."""
    per_component = np.zeros(len(mixture))
    if len(x):
        for block, posterior in denoise(mixture, x, alpha_bar).weights():
            per_component[block] = posterior @ weights
    return np.bincount(groups, per_component, groups.max() + 1)


def missed_mass(truth: np.ndarray, found: np.ndarray, count: float) -> float:
    """The truth's mass in missed modes. A mode where fewer than ten particles are due cannot be called missed."""
    return float(truth[(truth >= max(LEAST_MODE, 10 / count)) & (found < MISSED * truth)].sum())


def weight_error(truth: np.ndarray, found: np.ndarray) -> float:
    """The TV between the modes' weights, within the mass that is not hallucinated."""
    return float(np.abs(found / found.sum() - truth).sum() / 2) if found.sum() > 1e-6 else 1.0


def weight_noise(truth: np.ndarray, count: float) -> float:
    """What `count` exact samples could show as a weight error: its mean and three standard deviations."""
    variance = np.clip(truth * (1 - truth), 0, None) / count
    return float(np.sqrt(variance / (2 * np.pi)).sum() + 3 * np.sqrt(variance.sum() / 2))
