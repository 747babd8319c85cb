# The durations of 272 eruptions of Old Faithful, in minutes, read through a saturating sensor.
# Data: R's `faithful`, from Härdle (1991), Smoothing Techniques with Implementation in S, and
# Azzalini and Bowman (1990), A look at some data on the Old Faithful geyser, Applied Statistics 39.
priors:
  faithful: {kind: samples, path: faithful.csv, columns: [eruptions], standardise: true}
operators:
  sensor: {kind: python, function: "sensor.py:saturate", sigma: 0.3}
targets:
  - {prior: faithful, operator: sensor, y: [1.6, 2.2, 2.8]}
compare: [exact, sigma_dps, zeta_dps]
