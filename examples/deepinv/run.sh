#!/usr/bin/env bash
# deepinv needs torchvision, and so a torch of its own: up to 6 GB, in .venv-deepinv.
set -euo pipefail
cd "$(dirname "$0")/../.."
environment=${DEEPINV_VENV:-.venv-deepinv}
[ -d "$environment" ] || python3 -m venv "$environment"
"$environment/bin/python" -m pip install --quiet --requirement examples/deepinv/requirements.txt
"$environment/bin/python" examples/deepinv/sample.py
.venv/bin/python -m postlens run examples/deepinv/study.yaml --out examples/deepinv/results
.venv/bin/python examples/deepinv/compare.py
