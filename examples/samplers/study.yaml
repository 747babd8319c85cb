# DiffPIR, DDRM, DAPS and TDS, with our own defaults, on the targets of the paper's figure 2, and on two with several modes.
targets:
  - {prior: bi_asym, operator: identity_lownoise, y: -1.7}
  - {prior: pent_asym, operator: identity, y: -2.7}
  - {prior: wild, operator: identity, y: -4}
  - {prior: gmm_tri_equal, operator: gain_highnoise, y: 1}
  - {prior: bi_asym, operator: quadratic, y: 2.89}
compare: [exact, tmpd, diffpir, ddrm, daps, tds, tds_widened]
figures:
  samplers: {kind: heat_maps, methods: [tmpd, diffpir, ddrm, daps, tds_widened]}
