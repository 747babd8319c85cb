# MNIST digits, seen at 4 × 4 pixels. Run prepare.py first.
priors:
  mnist: {kind: samples, path: mnist.npz, label: digit}
  digits: {kind: fitted, of: mnist, components: 30, rank: 10}
operators:
  seven_times_smaller: {kind: downsample, factor: 7, sigma: 0.05}
methods:
  zeta_dps: {kind: zeta_dps, form: chung, zeta: [0.3, 1, 3]}
targets:
  - {prior: digits, operator: seven_times_smaller, y: {modes: 2}}
compare: [exact, zeta_dps, pigdm, tmpd, ddrm]
solver: {particles: 400}
