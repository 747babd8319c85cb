"""What each variable of a result means."""

# All are dimensionless, or in the user's own units, so CF's unit is "1".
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
    "judged_x": "particles at the readout time",
    "judged_weight": "weight of each particle at the readout time",
    "end_x": "final samples over the square root of alpha-bar",
    "end_weight": "weight of each final sample",
    "end_run": "independent run of each final sample",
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


def describe(name: str) -> dict[str, str]:
    """A variable's CF attributes."""
    long_name = "network parameter" if name.startswith("parameter_") else LONG_NAMES[name]
    return {"long_name": long_name} | ({} if name == "projection_name" else {"units": "1"})
