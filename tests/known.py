"""Reference values that come from outside this package; see tests/reference/README.md."""

import json
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
CASES = json.loads((REFERENCE / "known_values.json").read_text())
DECILES = [i / 10 for i in range(1, 10)]


def assert_known(actual, case, key):
    expected = np.array([row[key] for row in case["ordinates"]], dtype=float)
    np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-13)
