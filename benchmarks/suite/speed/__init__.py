"""The parts of `speed.py`."""

import sys
from pathlib import Path

# The plain NumPy estimators live with the tests.
sys.path.insert(0, str(Path(__file__).resolve().parents[3] / "tests/support"))
