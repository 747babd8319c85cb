"""What a network costs, and how often exact draws pass the suites: python benchmarks/networks.py [SEEDS]"""

import sys
from collections import Counter

import torch
from images import least

import postlens
from postlens import suite
from postlens.model.denoise import denoise_at

TIMES = {"edm": 0.5, "ddpm": 300, "flow": 0.5, "diffusers": 300, "deepinv": 0.5, "azula": 0.5}


def overhead(name):
    """Over a run through 100 levels, with its recording, in single precision at a batch of 100."""
    problem = postlens.problem(name)
    x, shares = torch.randn(100, *problem.shape), torch.linspace(1, 0.01, 100)
    rows, ratios = x.flatten(1).double(), {}
    for convention, time in TIMES.items():

        def whole(convention=convention, time=time):
            net = problem.network(convention)
            for share in shares:
                net(x, time * share)

        def bare():
            for share in shares.tolist():
                denoise_at(problem.flat.prior, rows, 1.0, share)

        pairs = [(least(whole, 1), least(bare, 1)) for _ in range(9)]
        ours, theirs = map(min, zip(*pairs, strict=True))
        ratios[convention] = ours / theirs
    print(f"{name}: the denoiser takes {theirs * 10:.2f} ms;", ", ".join(f"{k} {v:.2f}×" for k, v in ratios.items()))


def false_alarms(name, seeds):
    problems, count = list(map(postlens.problem, suite.chosen(name, None))), suite.SUITES[name].samples
    outcomes = Counter()
    for seed in range(seeds):
        draws = (postlens.posterior(p).sample(count, 0, [seed, i]) for i, p in enumerate(problems))
        verdicts = {postlens.judge(p, x, seed=seed).verdict.item() for p, x in zip(problems, draws, strict=True)}
        outcomes[", ".join(sorted(verdicts - {"clean"})) or "all clean"] += 1
    print(f"Exact draws on {name}, over {seeds} seeds: {dict(outcomes)}")


if __name__ == "__main__":
    overhead("digits_downsample")
    overhead("unequal_modes")
    seeds = int(sys.argv[1]) if sys.argv[1:] else 300
    false_alarms("quick", seeds)
    false_alarms("images", seeds // 3)
