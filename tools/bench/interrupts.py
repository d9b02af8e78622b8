"""The table `interrupts`, from the program with which tests/host bounds every public call."""

import re
from pathlib import Path

from figures import Row, Samples, Table, Target
from programs import Failure, output_of

COLUMNS = ["256 MiB", "4 GiB", "256 MiB with a pause", "4 GiB with a pause"]  # as it prints them
# A call belongs to the first kind whose pattern matches the start of its name.
KINDS = {
    "requests for pages": "mm_(alloc_page|claim_pages)",
    "requests for objects": "mm_(k[mc]alloc|krealloc|cache_alloc)",
    "frees": "mm_(free_page|page_put|kfree|cache_free)",
    "`mm_trim`": "mm_trim",
    "`mm_compact`": "mm_compact",
    "all other calls": "mm_",
}


def read(samples: Samples, output: str, row: str) -> None:
    bounds = re.search(r"^bounds: (\d+) without a pause, (\d+) with one$", output, re.MULTILINE)
    if not bounds:
        raise Failure("the program did not finish:\n" + "\n".join(output.splitlines()[-20:]))
    for call, counts in re.findall(r"^(mm_\w+)((?: +\d+)+)$", output, re.MULTILINE):
        if row in call:
            samples.rows[f"interrupts/{call}"] = {
                column: [int(count), int(bounds[2 if "pause" in column else 1])]
                for column, count in zip(COLUMNS, counts.split(), strict=True)
            }


def measure(samples: Samples, build: Path, row: str) -> None:
    """The program fails if a call is over its bound. Here that is a result, and not an error."""
    read(samples, output_of(build / "latency" / "latency", may_fail=True), row)


def table(samples: Samples) -> Table:
    rows = []
    for (call,), columns in samples.under("interrupts"):
        counts: dict[str, float] = {column: count for column, (count, _) in columns.items()}
        rows.append(Row(call, counts, [Target(column, "<=", bound) for column, (_, bound) in columns.items()]))
    return Table("Interrupts: the most basic blocks for which a call keeps them off", rows)
