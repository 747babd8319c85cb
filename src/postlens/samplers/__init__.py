"""One file a method, named for its kind. Each has a `guidance` function or a `sample` generator."""

from typing import NamedTuple


class Kind(NamedTuple):
    title: str
    guided: bool = True  # a guided Euler–Maruyama chain, so the grid solver can run it
    affine_only: bool = False
    gaussian_only: bool = False
    follows_posterior: bool = True  # its states are meant to follow p(x_t | y) on the way


KINDS = {
    "exact": Kind("Exact score"),
    "sigma_dps": Kind("σ-DPS"),
    "zeta_dps": Kind("ζ-DPS", gaussian_only=True),
    "pigdm": Kind("ΠGDM", affine_only=True, gaussian_only=True),
    "tmpd": Kind("TMPD", affine_only=True, gaussian_only=True),
    "diffpir": Kind("DiffPIR", guided=False, affine_only=True, gaussian_only=True, follows_posterior=False),
    "ddrm": Kind("DDRM", guided=False, affine_only=True, gaussian_only=True, follows_posterior=False),
    "daps": Kind("DAPS", guided=False),
    "tds": Kind("TDS", guided=False, follows_posterior=False),
}
