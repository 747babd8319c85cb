# d_x = 800, on two problems: a check of memory, and too few for a comparison.
benchmark: {d_x: 800, d_y: 4, problems: 2, particles: 1000, steps: 1000, sigma: 1}
methods:
  zeta_dps: {kind: zeta_dps, zeta: 0.15}
compare: [sigma_dps, zeta_dps, pigdm, tmpd, diffpir, ddrm, daps, tds]
