# Inpainting: the top three rows of a held-out 8 × 8 digit, seen through noise. Run prepare.py first.
priors:
  digits: {kind: samples, path: digits.npz, label: digit}
operators:
  top_rows: {kind: mask, mask: mask.npz, sigma: 1.0}
methods:
  zeta_dps: {kind: zeta_dps, zeta: [0.15, 0.5, 1.5]}
targets:
  - {prior: digits, operator: top_rows, y: {eight: y.npz}}
compare: [exact, sigma_dps, zeta_dps, pigdm, tmpd]
