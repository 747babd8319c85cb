# The field's 25-component mixture benchmark, with the exact control.
benchmark: {d_x: [8, 80], d_y: [1, 2, 4], problems: 20, particles: 1000, steps: 1000, sigma: 1}
methods:
  zeta_dps: {kind: zeta_dps, zeta: 0.15}
compare: [exact, sigma_dps, zeta_dps, pigdm, tmpd, diffpir, ddrm, daps, tds, tds_widened]
