"""What was written against a release still runs, and finds the same numbers."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "program", sorted(Path(__file__).with_name("released").glob("*.py")), ids=lambda path: path.stem
)
def test_a_released_program(program, tmp_path):
    done = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    now = json.loads(done.stdout)
    for key, then in json.loads(program.with_suffix(".json").read_text()).items():
        if key.startswith("names"):  # more may be added
            assert set(then) <= set(now[key]), key
        elif key in ("samplers", "planned", "kind"):
            assert now[key] == then
        else:
            assert now[key] == pytest.approx(then, rel=1e-5, abs=1e-8), key
