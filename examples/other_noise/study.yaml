# Photon counts and one-bit readings. Methods that need Gaussian noise are marked as not applicable.
operators:
  photons: {kind: python, function: "sensors.py:photons", noise: poisson}
  one_bit: {kind: affine, gain: 1, shift: 0, noise: one_bit, sigma: 0.1}
targets:
  - {prior: bi_asym, operator: photons, y: [0, 5, 12]}
  - {prior: bi_asym, operator: one_bit, y: -1}
  - {prior: gmm_tri_equal, operator: one_bit, y: [-1, 1]}
compare: [fsr, exact, sigma_dps, zeta_dps, pigdm, tmpd, diffpir, ddrm, daps, tds]
solver: {particles: 5000}
convergence: {targets: []}
figures:
  other_noise: {kind: heat_maps, methods: [fsr, sigma_dps, tmpd, daps, tds]}
