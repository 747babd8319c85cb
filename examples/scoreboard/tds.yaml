# One run of TDS is worth only a few independent samples, so it takes many runs to give it a verdict.
scoreboard:
  problems: [ruled_out_mode, unequal_modes, sign_ambiguity]
  seeds: 100
  samples: {quick: 200}
  samplers:
    tds_authors: {method: tds_authors, resamples: true}
