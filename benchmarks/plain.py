"""Plain samplers on the posterior's own network, as their steps grow: python benchmarks/plain.py [deepinv]"""

import importlib
import sys
from functools import partial
from pathlib import Path

import postlens

sys.path.append(str(Path(__file__).parents[1] / "examples" / "libraries"))
SAMPLERS = {"azula": ["plain", "plain_ddim"], "diffusers": ["ddpm", "ddim", "flow", "pipeline"], "deepinv": ["plain"]}

for library in sys.argv[1:] or ["azula", "diffusers"]:
    for name in SAMPLERS[library]:
        sample, cells = getattr(importlib.import_module(f"with_{library}"), name), []
        for steps in (50, 200, 1000, 4000):
            found = postlens.check(partial(sample, steps=steps), problems="gaussian")
            ratio = f"{found.spread_ratio.item():.2f}"
            cells.append(f"**{ratio}**" if found.verdict == "clean" else ratio)
        print(f"| {library}, `{name}` | {' | '.join(cells)} |", flush=True)
