"""The table `linux`: the instructions that the same loops take in Linux and in Hartwood."""

import re
import tempfile
from pathlib import Path
from statistics import geometric_mean

import bare
from figures import MEAN, Chart, Row, Samples, Table, Target
from programs import Failure, output_of

LOOPS = bare.HERE / "linux"
# A loop belongs to the first kind whose pattern matches the start of its name.
KINDS = {
    "objects": "kmalloc|cache",
    "reclaimable objects": "reclaimable",
    "single pages": "page",
    "batches of pages": "batch",
    "runs of 4 to 32 pages": "order[2-5]",
    "2 MiB pages": "order9",
}


def run_hartwood() -> str:
    with tempfile.TemporaryDirectory() as folder:
        library = bare.build_library(Path(folder), ["-O2"])
        return bare.run(library, LOOPS / "loops.c", LOOPS / "in_hartwood.c")


def run_linux(image: Path) -> str:
    output = output_of(*bare.QEMU, "-kernel", image, "-append", "console=ttyS0 panic=-1")
    if "loops: finished" not in output:
        raise Failure("Linux did not finish the loops:\n" + "\n".join(output.splitlines()[-20:]))
    version = re.search(r"Linux version (\S+)", output)
    print(f"\nLinux {version[1] if version else 'of an unknown version'}", flush=True)
    return output


def measure(samples: Samples, build: Path, row: str) -> None:
    """Every loop runs, whatever the row, since each starts from what the last one left."""
    output = run_linux(build / "linux" / "Image") + run_hartwood()
    lines = [line for line in output.splitlines() if line.startswith("sample linux/")]
    samples.read("\n".join(line for line in lines if row in line.split("/")[1]))


def table(samples: Samples) -> Table:
    counts: dict[str, dict[str, float]] = {}
    for (loop, kernel), columns in samples.under("linux"):
        counts.setdefault(loop, {})[kernel] = columns["instructions"][0] / columns["pairs"][0]
    rows = []
    for loop, count in counts.items():
        figures = {"linux": count["linux"], "hartwood": count["hartwood"]}
        figures["ratio"] = count["hartwood"] / count["linux"]
        rows.append(Row(loop, figures, [Target("ratio", "<=", 0.75)]))
    if len(rows) > 1:
        rows.append(Row(MEAN, {"ratio": geometric_mean(row.figures["ratio"] for row in rows)}))
    return Table(
        "Beside Linux: RISC-V instructions for an allocation and its free",
        rows,
        Chart(["hartwood", "linux"], "instructions (fewer is faster)"),
    )
