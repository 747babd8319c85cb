# The scoreboard: run it with `make scoreboard`. docs/findings.md says how to read it.
#
# Each sampler runs at its defaults, and then tuned. Tuning gives all the same budget: five candidates, of at most 100
# denoiser calls for each sample, each of which is run once on two other values of y.
methods:
  zeta_dps: {kind: zeta_dps, zeta: 0.15}  # the paper has no default, and picks one from 0.01 to 0.49 for each target

scoreboard:
  seeds: 5
  samples: {quick: 200, images: 50}
  other_y: 2
  samplers:
    exact_draws: {title: Exact draws, function: exact.py:sample}

    # As their authors' programs run them.
    dps_authors:
      method: dps_authors
      tune:
        - {steps: 100, spacing: quadratic, zeta: 0.04}
        - {steps: 100, spacing: quadratic, zeta: 0.15}
        - {steps: 100, spacing: quadratic, zeta: 0.6}
        - {steps: 100, spacing: quadratic, zeta: 2.4}
        - {steps: 100, spacing: quadratic, zeta: 10}
    pigdm_authors:
      method: pigdm_authors
      tune:
        - {spacing: quadratic, weight: 0.03}
        - {spacing: quadratic, weight: 0.15}
        - {spacing: quadratic, weight: 1}
        - {spacing: quadratic, weight: 0.03, eta: 0}
        - {spacing: quadratic, weight: 0.15, eta: 0}
    tmpd_authors:
      method: tmpd_authors
      tune: &spacings  # for a method with nothing else to set
        - {steps: 100, spacing: even}
        - {steps: 100, spacing: quadratic}
        - {steps: 100, spacing: edm}
        - {steps: 40, spacing: quadratic}
        - {steps: 40, spacing: edm}
    diffpir_authors:
      method: diffpir_authors
      tune:
        - {steps: 100, weight: 0.5, fresh: 0.05}
        - {steps: 100, weight: 2, fresh: 0.05}
        - {steps: 100, weight: 8, fresh: 0.05}
        - {steps: 100, weight: 2, fresh: 0.3}
        - {steps: 100, weight: 1, fresh: 1}
    ddrm_authors:
      method: ddrm_authors
      tune:
        - {steps: 100, spacing: quadratic, eta: 0.85}
        - {steps: 100, spacing: quadratic, eta: 0.3}
        - {steps: 100, spacing: quadratic, eta: 0}
        - {steps: 100, spacing: quadratic, eta: 0.3, eta_b: 0.5}
        - {steps: 100, spacing: quadratic, eta: 1}
    daps_authors:
      method: daps_authors
      tune:
        - {steps: 50, ode_steps: 2}
        - {steps: 50, ode_steps: 2, tau: 0.03}
        - {steps: 50, ode_steps: 2, tau: 0.1}
        - {steps: 50, ode_steps: 2, tau: noise}
        - {steps: 20, tau: noise}
    tds_authors:
      method: tds_authors
      resamples: true
      tune:
        - {steps: 100}
        - {steps: 99, spacing: quadratic}  # it calls the denoiser once more, to weigh the last state
        - {steps: 99, spacing: quadratic, widening: 0}
        - {steps: 99, spacing: quadratic, widening: 0.1}
        - {steps: 99, spacing: quadratic, widening: 1}

    # As Burns and Fridovich-Keil's paper runs them, and DAPS with the true σ and an exact inner draw.
    sigma_dps: {method: sigma_dps, tune: *spacings}
    zeta_dps:
      method: zeta_dps
      tune:
        - {steps: 100, spacing: quadratic, zeta: 0.003}
        - {steps: 100, spacing: quadratic, zeta: 0.015}
        - {steps: 100, spacing: quadratic, zeta: 0.07}
        - {steps: 100, spacing: quadratic, zeta: 0.3}
        - {steps: 100, spacing: quadratic, zeta: 1.5}
    pigdm:
      method: pigdm
      tune:
        - {steps: 100, spacing: even}
        - {steps: 100, spacing: quadratic}
        - {steps: 100, spacing: edm}
        - {steps: 100, spacing: quadratic, form: unit_prior}
        - {steps: 100, spacing: edm, form: unit_prior}
    tmpd: {method: tmpd, title: TMPD (full covariance), tune: *spacings}
    daps:
      method: daps
      title: DAPS (exact inner draw)
      tune:
        - {steps: 50, ode_steps: 2, spacing: quadratic}
        - {steps: 50, ode_steps: 2, spacing: edm}
        - {steps: 20, spacing: even}
        - {steps: 20, spacing: quadratic}
        - {steps: 20, spacing: edm}

    # azula's, with its default of 64 steps. Where it leaves the integrator to its user, that is DDPM's (eta = 1).
    azula_dps:
      title: azula's DPS
      function: ../libraries/with_azula.py:dps_for_each
      requires: azula
      options: {steps: 64}
      tune:
        - {steps: 100, zeta: 0.04}
        - {steps: 100, zeta: 0.15}
        - {steps: 100, zeta: 0.6}
        - {steps: 100, zeta: 2.4}
        - {steps: 100, zeta: 10}
    azula_pgdm:
      title: azula's ΠGDM
      function: ../libraries/with_azula.py:pgdm
      requires: azula
      options: {steps: 64, eta: 0}
      tune: &etas
        - {steps: 100, eta: 0}
        - {steps: 100, eta: 0.1}
        - {steps: 100, eta: 0.25}
        - {steps: 100, eta: 0.5}
        - {steps: 100, eta: 1}
    azula_tmpd:
      title: azula's TMPD
      function: ../libraries/with_azula.py:tmpd
      requires: azula
      options: {steps: 64}
      tune: *etas
    azula_mmps:
      title: azula's MMPS
      function: ../libraries/with_azula.py:mmps
      requires: azula
      options: {steps: 64}
      tune:
        - {steps: 100, eta: 0}
        - {steps: 100, eta: 0.25}
        - {steps: 100, eta: 1}
        - {steps: 100, eta: 0.25, iterations: 3}
        - {steps: 100, eta: 1, iterations: 3}
    azula_diffpir:
      title: azula's DiffPIR
      function: ../libraries/with_azula.py:diffpir
      requires: azula
      options: {steps: 64}
      tune:
        - {steps: 100, eta: 0.25, weight: 0.5}
        - {steps: 100, eta: 0.25, weight: 2}
        - {steps: 100, eta: 0.25, weight: 10}
        - {steps: 100, eta: 0, weight: 2}
        - {steps: 100, eta: 1, weight: 2}
    azula_tds:
      title: azula's TDS
      function: ../libraries/with_azula.py:tds
      requires: azula
      resamples: true
      options: {steps: 64}
      tune:
        - {steps: 100}
        - {steps: 100, widening: 0.001}
        - {steps: 100, widening: 0.005}
        - {steps: 100, widening: 0.025}
        - {steps: 100, widening: 0.125}

    # deepinv's join when the study is run in its environment.
    deepinv_dps:
      title: deepinv's DPS
      function: ../libraries/with_deepinv.py:dps
      requires: deepinv
      tune:
        - {steps: 100, weight: 3}
        - {steps: 100, weight: 15}
        - {steps: 100, weight: 70}
        - {steps: 100, weight: 300}
        - {steps: 100, weight: 1500}
    deepinv_pigdm:
      title: deepinv's ΠGDM
      function: ../libraries/with_deepinv.py:pigdm
      requires: deepinv
      tune: &weights
        - {steps: 100, weight: 0.5}
        - {steps: 100, weight: 1}
        - {steps: 100, weight: 2}
        - {steps: 100, weight: 4}
        - {steps: 100, weight: 8}
    deepinv_moment_matching:
      title: deepinv's moment matching
      function: ../libraries/with_deepinv.py:moment_matching
      requires: deepinv
      tune: *weights
    deepinv_ddrm:
      title: deepinv's DDRM
      function: ../libraries/with_deepinv.py:ddrm
      requires: deepinv
      tune:
        - {eta: 0.85}
        - {eta: 0.3}
        - {eta: 0}
        - {eta: 0.3, etab: 0.5}
        - {eta: 0, etab: 0.5}
    deepinv_diffpir:
      title: deepinv's DiffPIR
      function: ../libraries/with_deepinv.py:diffpir
      requires: deepinv
      tune:
        - {lambda_: 1, zeta: 0.05}
        - {lambda_: 4, zeta: 0.05}
        - {lambda_: 16, zeta: 0.05}
        - {lambda_: 4, zeta: 0}
        - {lambda_: 4, zeta: 0.3}
