"""Prints how far deepinv's particles are from our ζ-DPS, and how far samples of our own law would be."""

from pathlib import Path

import numpy as np

import postlens

laws = postlens.open_results(Path(__file__).parent / "results")["densities/three/identity/y=-0.9"]
width = float(laws["zeta_dps"].x.diff("x")[0])
ours, theirs = (laws[name].density.to_numpy() * width for name in ("zeta_dps", "deepinv matched"))
count = laws["deepinv matched"].sizes["particle"]
own = np.random.default_rng(0).multinomial(count, np.column_stack([ours, (1 - ours.sum(1)).clip(0)]) * (1 - 1e-9))
for name, other in {"deepinv's particles": theirs, "as many samples of our law": own[:, :-1] / count}.items():
    tv = np.abs(other - ours).sum(1) / 2
    print(f"TV from our law over all times, {name}: mean {tv.mean():.4f}, greatest {tv.max():.4f}")
