"""Writes the spectra of two textures to this folder, for study.yaml: the same clouds, with fine stripes either way."""

from pathlib import Path

import numpy as np

SIDE = 32
down, across = np.meshgrid(*[np.fft.fftfreq(SIDE)] * 2, indexing="ij")
clouds = 1 / (1 + (down**2 + across**2) / 0.05**2) ** 1.25


def stripes(along: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.exp(-((np.abs(along) - 0.28) ** 2 + other**2) / (2 * 0.025**2))


spectra = [0.08 * clouds / clouds.mean() + 0.04 * s / s.mean() for s in (stripes(down, across), stripes(across, down))]
np.savez(Path(__file__).parent / "spectra.npz", spectra)
