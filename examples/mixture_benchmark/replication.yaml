# TMPD and both forms of ΠGDM, on the same problems as study.yaml, to set beside the published replication.
benchmark: {d_x: 8, d_y: [1, 2, 4], problems: 20, particles: 1000, steps: 1000, sigma: 1}
compare: [tmpd, pigdm, pigdm_unit_prior]
