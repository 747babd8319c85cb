# Error against cost: the mixture benchmark at several numbers of steps.
benchmark: {d_x: 8, d_y: 2, problems: 20, particles: 1000, steps: [30, 100, 300, 1000], sigma: 1}
methods:
  zeta_dps: {kind: zeta_dps, zeta: 0.15}
compare: [exact, sigma_dps, zeta_dps, pigdm, tmpd, diffpir, ddrm, daps, tds]
