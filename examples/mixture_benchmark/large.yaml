# d_x = 800. This checks memory, which does not grow with the steps or the problems; it is too short for a comparison.
benchmark: {d_x: 800, d_y: 4, problems: 2, particles: 1000, steps: 100, sigma: 1}
methods:
  zeta_dps: {kind: zeta_dps, zeta: 0.15}
compare: [sigma_dps, zeta_dps, pigdm, tmpd, diffpir, ddrm, daps, tds]
