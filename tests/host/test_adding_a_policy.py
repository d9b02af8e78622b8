"""Follows "Adding a policy" in CONTRIBUTING.md, word for word, in a copy of the tree."""

import json
import re
import shutil

import pytest
from support import ROOT, make, run, succeed


@pytest.mark.slow
def test_the_guide_adds_worst_fit_everywhere(tmp_path):
    guide = (ROOT / "CONTRIBUTING.md").read_text().split("## Adding a policy")[1].split("\n## ")[0]
    path, code = re.search(r"Write `(\S+)`.*?```c\n(.*?)```", guide, re.S).groups()
    line, table = re.search(r"Add the line `(.*?)` at the end of `(\S+)`", guide).groups()
    tree = tmp_path / "tree"
    shutil.copytree(ROOT, tree, ignore=shutil.ignore_patterns(".git", "build", "*.xz", "*.png"))
    (tree / path).write_text(code)
    (tree / table).write_text((tree / table).read_text() + line + "\n")
    built = make("-C", tree, "-j2", "BUILD=build", "CFLAGS=-O0", "build/hartwood-sim", timeout=600)
    assert built.returncode == 0 and "warning" not in built.stderr, built.stderr
    sim = tree / "build/hartwood-sim"

    for options in (["zones=worst-fit"], ["zones=worst-fit", "pcp=off"]):
        assert succeed(sim, *options, "cpus=2", "seconds=1", timeout=600).endswith("RESULT: PASS\n")
    assert "worst-fit" in run(sim, "zones=wrong").stderr and "worst-fit" in succeed(sim, "--help")

    # Holes of 1 and of 4 pages lie below the rest, which is larger, so neither is touched.
    events = [("alloc", pfn, 0) for pfn in range(16, 32)] + [("free", 16, 0), ("free", 20, 2), ("alloc", 64, 0)]
    trace = "".join(f"mm_page_{name}: pfn={pfn} order={order}\n" for name, pfn, order in events)
    runs = json.loads(succeed(sim, "replay", "--json", "pcp=off", stdin=trace))["policies"]
    assert [each["policy"] for each in runs] == ["buddy", "first-fit", "best-fit", "next-fit", "worst-fit"]
    assert (runs[1]["free_blocks_end"], runs[4]["free_blocks_end"]) == (2, 3)
