"""A cached kernel is compiled afresh when anything that it depends on changes, and only then."""

import os
import subprocess
import sys

import pytest

FILES = {
    "__init__": "",
    "constants": "import numpy as np\nGAIN = 2.0\nOFFSET = 10.0\nTABLE = np.array([100.0])\n",
    "shapes": "from typing import NamedTuple\nclass Pair(NamedTuple):\n  a: float\n  b: float\n",
    "helpers": """
from bilevel_cav.model.jit import inlined, kernel
from tiny.constants import GAIN
@inlined
def squared(x):
    return x * x
@kernel
def scaled(x):
    return GAIN * squared(x)
""",
    "top": """
from bilevel_cav.model.jit import kernel
from tiny import constants
from tiny.constants import TABLE
from tiny.helpers import scaled
from tiny.shapes import Pair
@kernel
def total(pair: Pair):
    return scaled(pair.a) + constants.OFFSET + TABLE[0]
""",
}
# Each edit leaves the file of `total` alone. The result follows from all the edits up to it.
EDITS = [
    ("constants", "GAIN = 2.0", "GAIN = 3.0", 3 * 9 + 110),
    ("constants", "OFFSET = 10.0", "OFFSET = 20.0", 3 * 9 + 120),
    ("constants", "[100.0]", "[200.0]", 3 * 9 + 220),
    ("helpers", "x * x", "x + x", 3 * 6 + 220),
    ("helpers", "GAIN * squared", "GAIN + squared", 3 + 6 + 220),
    ("shapes", "a: float\n  b: float", "b: float\n  a: float", 3 + 6 + 220),
]
PROGRAM = """
from tiny.top import Pair, total
print(total(Pair(a=3.0, b=5.0)), sum(total.stats.cache_hits.values()))
"""


def test_no_edit_to_another_file_leaves_a_kernel_stale(tmp_path):
    package = tmp_path / "tiny"
    package.mkdir()
    for name, text in FILES.items():
        (package / f"{name}.py").write_text(text)

    def run():
        """Return a new process's result, and whether it came from the cache."""
        variables = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        variables["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *sys.path])
        output = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], env=variables)
        result, hits = output.split()
        return pytest.approx(float(result)), bool(int(hits))

    def edit(name, old, new):
        path = package / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))

    assert run() == (2 * 9 + 110, False)
    edit("top", "@kernel", "# A comment changes nothing.\n@kernel")
    assert run() == (2 * 9 + 110, True)
    for name, old, new, expected in EDITS:
        edit(name, old, new)
        assert run() == (expected, False), new
    assert len(list(package.glob("__pycache__/top.total*.nbi"))) == 1  # the old ones are gone
