"""Writes scikit-learn's digits, a mask and a measurement to this folder, for study.yaml.

Data: Alpaydin and Kaynak (1998), Optical Recognition of Handwritten Digits, UCI Machine Learning Repository,
CC BY 4.0. The labels are the data set's own.
"""

from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits

HERE = Path(__file__).parent
HELD_OUT = 8  # the first image of an eight
SIGMA = 1.0

digits = load_digits()
images = digits.data / 8 - 1
kept = np.arange(len(images)) != HELD_OUT
top_rows = np.arange(64) < 24
y = images[HELD_OUT, top_rows] + SIGMA * np.random.default_rng(0).standard_normal(top_rows.sum())

np.savez(HERE / "digits.npz", image=images[kept], digit=digits.target[kept])
np.savez(HERE / "mask.npz", top_rows)
np.savez(HERE / "y.npz", y)
