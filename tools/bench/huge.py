"""The table `huge`: free memory in 2 MiB blocks after whole-machine traces."""

import sys
import tempfile
from pathlib import Path

from figures import Row, Samples, Table, Target
from programs import ROOT, output_of

TRACES = ROOT / "tests" / "replay"
ZONES = ["default", "buddy", "first-fit", "best-fit"]
# The MiB that each workload nearly fills.
RECORDED = {"build": 324, "mixed": 324, "folios": 356}
GENERATED = dict.fromkeys(["server", "desktop", "backup", "database"], 324)
END_TARGETS = {"build": 88, "mixed": 82, "folios": 90}  # in percent
COMPACTED_TARGET = 95


def measure(samples: Samples, build: Path, row: str) -> None:
    for name, mib in (RECORDED | GENERATED).items():
        zones = [each for each in ZONES if row in f"{name}/{each}"]
        if not zones:
            continue
        with tempfile.TemporaryDirectory() as folder:
            trace = TRACES / f"{name}.ftrace.txt.xz"
            if name in GENERATED:
                trace = Path(folder, name)
                trace.write_text(output_of(sys.executable, "-B", TRACES / "generate.py", name))
            samples.read(output_of(build / "host" / "hartwood-huge", name, trace, str(mib), *zones))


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
            row.targets.append(Target("at the end", ">=", END_TARGETS[name]))
        if name in RECORDED:
            row.targets.append(Target("compacted", ">=", COMPACTED_TARGET))
        row.targets.append(Target("failed", "<=", 0))
        rows.append(row)
    return Table("Huge pages, by trace/zones: percent of free memory in 2 MiB blocks", rows)
