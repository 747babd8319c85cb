# Does a learned score amplify hallucination? Four networks for each of two priors, against the true score.
priors:
  bi_asym_0: {kind: learned, of: bi_asym, samples: 4096, seed: 0}
  bi_asym_1: {kind: learned, of: bi_asym, samples: 4096, seed: 1}
  bi_asym_2: {kind: learned, of: bi_asym, samples: 4096, seed: 2}
  bi_asym_3: {kind: learned, of: bi_asym, samples: 4096, seed: 3}
  wild_0: {kind: learned, of: wild, samples: 4096, seed: 0}
  wild_1: {kind: learned, of: wild, samples: 4096, seed: 1}
  wild_2: {kind: learned, of: wild, samples: 4096, seed: 2}
  wild_3: {kind: learned, of: wild, samples: 4096, seed: 3}
methods:
  zeta_dps: {kind: zeta_dps, zeta: 0.15}  # pinned, so that the score is all that changes
solver: {particles: 4000}
targets:
  - {prior: bi_asym, operator: identity_lownoise, y: -1.7}
  - {prior: bi_asym_0, operator: identity_lownoise, y: -1.7}
  - {prior: bi_asym_1, operator: identity_lownoise, y: -1.7}
  - {prior: bi_asym_2, operator: identity_lownoise, y: -1.7}
  - {prior: bi_asym_3, operator: identity_lownoise, y: -1.7}
  - {prior: wild, operator: identity, y: -4}
  - {prior: wild_0, operator: identity, y: -4}
  - {prior: wild_1, operator: identity, y: -4}
  - {prior: wild_2, operator: identity, y: -4}
  - {prior: wild_3, operator: identity, y: -4}
compare: [exact, sigma_dps, zeta_dps, pigdm, tmpd, diffpir, ddrm, daps, tds]
figures: {}
