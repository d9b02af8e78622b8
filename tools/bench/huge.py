"""The table `huge`: free memory in 2 MiB blocks after whole-machine traces."""

import sys
import tempfile
from pathlib import Path

from figures import Row, Samples, Table, Target
from programs import ROOT, output_of

TRACES = ROOT / "tests" / "replay"
ZONES = ["default", "buddy", "first-fit", "best-fit"]
END_TARGETS = {"build": 88, "mixed": 82}  # of the recorded traces, in percent
COMPACTED_TARGET = 95
MIB = {"folios": 356}  # the others have 324
GENERATED = ["server", "desktop", "backup", "database"]


def measure(samples: Samples, build: Path, row: str) -> None:
    for name in [*END_TARGETS, "folios", *GENERATED]:
        zones = [each for each in ZONES if row in f"{name}/{each}"]
        if not zones:
            continue
        with tempfile.TemporaryDirectory() as folder:
            trace = TRACES / f"{name}.ftrace.txt.xz"
            if name in GENERATED:
                trace = Path(folder, name)
                trace.write_text(output_of(sys.executable, "-B", TRACES / "generate.py", name))
            samples.read(output_of(build / "host" / "hartwood-huge", name, trace, str(MIB.get(name, 324)), *zones))


def table(samples: Samples) -> Table:
    rows = []
    for (name, zones), columns in samples.under("huge"):
        count = {column: sum(values) for column, values in columns.items()}
        figures: dict[str, float] = {
            "at the end": 100 * count["huge-at-end"] / max(count["free-at-end"], 1),
            "compacted": 100 * count["huge-compacted"] / max(count["free-compacted"], 1),
            "blocks won": count["won"],
            "pages moved": count["moved"],
        }
        if count["won"]:
            figures["µs a block"] = count["nanoseconds"] / 1000 / count["won"]
        row = Row(f"{name}/{zones}", figures | {"failed": count["failures"]})
        if name in END_TARGETS:
            row.targets = [
                Target("at the end", ">=", END_TARGETS[name]),
                Target("compacted", ">=", COMPACTED_TARGET),
            ]
        elif name == "folios":
            row.targets = [Target("compacted", ">=", COMPACTED_TARGET)]
        row.targets.append(Target("failed", "<=", 0))
        rows.append(row)
    return Table("Huge pages, by trace/zones: percent of free memory in 2 MiB blocks", rows)
