"""A result in memory: an xarray dataset in all but name, since importing xarray would triple a job's time."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from postlens.model.law import Cells, Law

if TYPE_CHECKING:
    import xarray

# Every variable of the format. All are dimensionless, or in the user's own units, so CF's unit is "1".
LONG_NAMES = {
    "t": "diffusion time",
    "x": "position at the centre of the cell",
    "density": "probability density, averaged over the cell",
    "mass_below": "probability below the first cell",
    "mass_above": "probability above the last cell",
    "mass_diverged": "probability that has diverged, also counted below or above",
    "x_mean": "mean position of what has not diverged",
    "x_std": "standard deviation of what has not diverged",
    "projection_name": "name of the projection",
    "direction": "unit vector of the projection",
    "data_shift": "mean taken off each column in standardising",
    "data_scale": "standard deviation that each column was divided by",
    "tv_predicted": "predicted mean total variation from the posterior of the population",
    "score_error": "approximate less true likelihood score, times the density",
    "score_error_rms": "root mean square error of the likelihood score, over the mass on the grid",
    "prior_score_error": "learned less true prior score, times the density",
    "zeta": "step size of zeta-DPS",
    "sweep_tv": "total variation at the readout time",
    "sweep_floor": "mean total variation of as many exact samples at the readout time",
    "sweep_mass": "probability below, in and above the cells at the readout time",
    "sweep_t": "diffusion time in the sweep's pictures",
    "sweep_picture": "probability below, in and above merged cells",
    "ess": "effective number of particles",
    "tv_floor": "mean total variation of as many exact samples",
    "tv_floor_std": "standard deviation of the total variation of as many exact samples",
    "checkpoint": "diffusion time of the checkpoint",
    "sliced_w1": "sliced 1-Wasserstein distance from exact samples",
    "sliced_w1_floor": "sliced 1-Wasserstein distance between two sets of exact samples",
    "thin_mass": "probability where the prior's marginal is negligible, beyond the truth's",
    "snapshot": "diffusion time of the snapshot",
    "snapshot_x": "particles along the first two projections",
    "snapshot_exact": "exact samples along the first two projections",
    "judged_x": "particles at the time when they are judged",
    "judged_weight": "weight of each particle at the time when they are judged",
    "substeps": "Euler-Maruyama steps per grid interval",
    "step_mass": "probability below, in and above the cells at the readout time",
    "N": "number of prior samples",
    "tv": "total variation from the truth",
    "tv_predicted_from_samples": "mean total variation as predicted from the samples alone",
    "expected_ess": "effective sample size that the prior implies",
    "loss": "denoising score-matching loss",
    "final_w1": "sliced 1-Wasserstein distance from exact samples at the end",
    "final_w1_floor": "sliced 1-Wasserstein distance between two sets of exact samples at the end",
    "least_ess": "least effective number of particles on the way",
}


@dataclass
class Record:
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[name][1]

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def add(self, name: str, dims: str, values: Any) -> None:
        self.variables[name] = (tuple(dims.split()), np.asarray(values))

    def add_projected(self, name: str, dims: str, values: np.ndarray) -> None:
        """`values` has a leading axis of projections, which a problem in one dimension leaves out."""
        if "direction" in self:
            self.add(name, f"projection {dims}", values)
        else:
            self.add(name, dims, values[0])

    def projected(self, name: str) -> np.ndarray:
        return self[name] if "direction" in self else self[name][None]

    def add_law(self, law: Law, cells: Cells) -> None:
        self.add("t", "t", law.t)
        self.add("x", "x", cells.centres)
        self.attrs |= {"x_min": cells.low, "x_max": cells.high}
        # Rounding each cell's mass at 1.5e-11 or finer halves the compressed size.
        quantum = 2.0 ** math.floor(-36 - math.log2(cells.width))
        self.add_projected("density", "t x", np.rint(law.mass[..., 1:-1] / (cells.width * quantum)) * quantum)
        self.add_projected("mass_below", "t", law.mass[..., 0])
        self.add_projected("mass_above", "t", law.mass[..., -1])
        self.add_projected("x_mean", "t", law.mean)
        self.add_projected("x_std", "t", law.std)
        self.add("mass_diverged", "t", law.diverged.reshape(-1, len(law.t))[0])

    @property
    def cells(self) -> Cells:
        return Cells(float(self.attrs["x_min"]), float(self.attrs["x_max"]), len(self["x"]))

    @property
    def law(self) -> Law:
        """With a leading axis of projections."""
        below, above = self.projected("mass_below")[..., None], self.projected("mass_above")[..., None]
        mass = np.concatenate([below, self.projected("density") * self.cells.width, above], axis=-1)
        return Law(self["t"], mass, self.projected("x_mean"), self.projected("x_std"), self["mass_diverged"])

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        variables = {name: (*variable, describe(name)) for name, variable in self.variables.items()}
        return xarray.Dataset(variables, attrs=self.attrs)


def describe(name: str) -> dict[str, str]:
    """A variable's CF attributes."""
    long_name = "network parameter" if name.startswith("parameter_") else LONG_NAMES[name]
    return {"long_name": long_name} | ({} if name == "projection_name" else {"units": "1"})


def rounded(values: np.ndarray, bits: int = 12) -> np.ndarray:
    """To `bits` significant bits, which is enough for a picture and compresses well."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**bits), exponent - bits).astype(np.float32)
