# A texture under a blur that all but hides which way its stripes run. Run prepare.py first.
priors:
  texture: {kind: stationary, shape: [1, 32, 32], spectra: spectra.npz, labels: [across, down]}
operators:
  blur: {kind: blur, width: 1.8, sigma: 0.05}
methods:
  zeta_dps: {kind: zeta_dps, form: chung, zeta: [0.3, 1, 3]}
targets:
  - {prior: texture, operator: blur, y: {modes: 2}}
compare: [exact, zeta_dps, pigdm, tmpd]
solver: {particles: 200}
