"""Every fuzz target, seeded and short. `make fuzz` is the open-ended search."""

import random
import re

import pytest
from support import BUILD, ROOT, make, succeed

# Inputs to try, and the fewest edges: well under the usual.
TARGETS = {
    "monitor": (400, 1170),
    "objects": (150, 1400),
    "options": (15000, 225),
    "pages": (150, 1500),
    "trace": (5000, 370),
    "trace_line": (30000, 200),
    "tree": (20000, 370),
    "uefi": (30000, 90),
}


def test_every_target_is_listed():
    assert {path.stem for path in (ROOT / "tests/fuzz").glob("*.c")} == set(TARGETS)


@pytest.mark.parametrize("target", TARGETS)
def test_fuzz(target, tmp_path):
    runs, least_edges = TARGETS[target]
    if target in ("objects", "pages"):
        # Any bytes are a program for these. A search from nothing would try only short ones.
        (tmp_path / "corpus").mkdir()
        for seed in range(runs * 2 // 3):
            (tmp_path / f"corpus/{seed}").write_bytes(random.Random(seed).randbytes(512))
    output = succeed("tests/fuzz/run.sh", BUILD / "fuzz", target, tmp_path, 100, "-seed=1", f"-runs={runs}")
    assert int(re.fullmatch(rf"fuzz {target}: passed \d+ inputs, (\d+) edges, seed 1\n", output)[1]) > least_edges


def test_make_fuzz():
    assert make("fuzz-options", "FUZZ_SECONDS=1").stdout.startswith("fuzz options: passed")
    result = make("fuzz-options", "FUZZ_SECONDS=0")
    assert result.returncode != 0 and "FUZZ_SECONDS is a whole number" in result.stderr
