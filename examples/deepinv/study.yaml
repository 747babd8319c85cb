# deepinv's DPS beside ours. sample.py writes the trajectories, in an environment of its own.
schedule: {beta_min: 0.1, beta_max: 20}  # deepinv's
priors:
  three: {kind: discrete, atoms: [-0.9, 0, 0.9], weights: [0.1, 0.6, 0.3], extent: [-4, 4]}
operators:
  identity: {sigma: 0.15}
methods:
  zeta_dps: {kind: zeta_dps, zeta: 0.05}
  deepinv matched: {kind: trajectory, path: matched.npz}
  deepinv defaults: {kind: trajectory, path: defaults.npz, scaling: ve}
targets:
  - {prior: three, operator: identity, y: -0.9}
compare: [zeta_dps, deepinv matched, deepinv defaults]
