# ΠGDM in the form that the published replication uses, on the same problems as study.yaml.
benchmark: {d_x: 8, d_y: [1, 2, 4], problems: 20, particles: 1000, steps: 1000, sigma: 1}
compare: [pigdm_unit_prior]
