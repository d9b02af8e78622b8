"""The small tables of the manual and the README, each cut from the whole tables of the CSV.

Where a cell stands for several rows it shows their worst, their mean or their range, and never
their best alone.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import interrupts
import linux
from figures import MEAN, Row, Table
from huge import RECORDED
from render import markdown, number
from tables import PEERS


@dataclass
class Digest:
    sources: list[str]  # the names of the tables that `write` takes
    write: Callable[..., str]


def by_name(table: Table) -> dict[str, dict[str, float]]:
    return {row.name: row.figures for row in table.rows}


def excerpt(source: str, first: str, headings: dict[str, str], rows: str = "(.*)") -> Digest:
    """Some columns under new headings. The group in the pattern `rows` becomes the row's name."""

    def write(table: Table) -> str:
        lines = [
            [f"`{match[1]}`", *(number(row.figures.get(column)) for column in headings)]
            for row in table.rows
            if (match := re.fullmatch(rows, row.name))
        ]
        return markdown([first, *headings.values()], lines)

    return Digest([source], write)


def by_kind(table: Table, kinds: dict[str, str]) -> dict[str, list[dict[str, float]]]:
    """Sorts each row under the first kind whose pattern matches the start of its name."""
    sorted_rows: dict[str, list[dict[str, float]]] = {kind: [] for kind in kinds}
    for row in (row for row in table.rows if row.name != MEAN):
        sorted_rows[next(kind for kind in kinds if re.match(kinds[kind], row.name))].append(row.figures)
    return {kind: rows for kind, rows in sorted_rows.items() if rows}


def beside_linux(table: Table) -> str:
    lines = []
    for kind, rows in by_kind(table, linux.KINDS).items():
        ranked = sorted(rows, key=lambda figures: figures["ratio"])
        best, worst = ranked[0], ranked[-1]
        counts = [f"{worst[kernel]:,.0f}" for kernel in ("linux", "hartwood")]
        lines.append([kind, *counts, f"{worst['ratio']:.2f}", f"{best['ratio']:.2f}"])
    head = ["what is allocated", "Linux", "Hartwood", "ratio in this worst loop", "ratio in the best"]
    return markdown(head, lines)


def page_times(table: Table) -> str:
    def time(pattern: str, column: str) -> str:
        rows = [row.figures for row in table.rows if re.fullmatch(pattern, row.name)]
        times = [row[column] * row["unit in ns"] for row in rows if column in row]
        return f"{max(times):,.0f}" if times else ""

    lines = [
        [f"`{workload}`"]
        + [time(f"buddy/{workload}/{cpus}", "hartwood") for cpus in (1, 2)]
        + [time(f".*/{workload}/2", "hartwood")]
        + [time(f"buddy/{workload}/{cpus}", "textbook") for cpus in (1, 2)]
        for workload in dict.fromkeys(row.name.split("/")[1] for row in table.rows)
    ]
    head = ["1 CPU", "2 CPUs", "2 CPUs, slowest policy", "textbook, 1 CPU", "textbook, 2 CPUs"]
    return markdown(["ns for a pair", *head], lines)


def object_ratios(table: Table) -> str:
    rows = by_name(table)

    def ratio(name: str) -> str:
        return f"{rows[name]['ratio']:.2f}" if name in rows else ""

    workloads = dict.fromkeys(name.split("/")[0] for name in rows if name != MEAN)
    lines = [[f"`{name}`", ratio(f"{name}/1"), ratio(f"{name}/2")] for name in workloads]
    text = markdown(["time over the fastest peer's", "1 CPU", "2 CPUs"], lines)
    return f"{text}\n\nThe geometric mean of these ratios is {ratio(MEAN)}." if MEAN in rows else text


def longest_stretches(table: Table) -> str:
    lines = [
        [kind, *(number(max(row[column] for row in rows) or None) for column in interrupts.COLUMNS)]
        for kind, rows in by_kind(table, interrupts.KINDS).items()
    ]
    return markdown(["basic blocks", *interrupts.COLUMNS], lines)


def losses(counts: Table, objects: Table, memory: Table, touched: Table) -> str:
    def worst(subject: str, table: Table) -> list[str]:
        rows = [row for row in table.rows if row.name != MEAN]
        row = max(rows, key=lambda row: row.figures["ratio"])
        behind = sum(round(row.figures["ratio"], 2) > 1 for row in rows)
        return [subject, f"{behind} of {len(rows)}", f"`{row.name}`", f"{row.figures['ratio']:.2f}"]

    lines = [
        worst("instructions, over Linux's", counts),
        worst("time for an object, over the fastest peer's", objects),
        worst("peak memory, over the smallest peer's", memory),
        worst("pages touched, over the fewest of a peer", touched),
    ]
    return markdown(["comparison", "rows lost", "worst row", "its ratio"], lines)


def span(rows: Iterable[Row], column: str, form: str) -> str:
    values = [row.figures[column] for row in rows]
    return " to ".join(dict.fromkeys(form.format(end) for end in (min(values), max(values))))


def headlines(objects: Table, full: Table, huge: Table, metadata: Table) -> str:
    timed = [row for row in objects.rows if row.name != MEAN]
    recorded = [row for row in huge.rows if row.name.partition("/")[0] in RECORDED]
    lines = [
        [
            f"time to allocate and free an object in {len(timed)} workloads, over that of the fastest "
            "of tcmalloc, mimalloc, jemalloc and glibc in each",
            f"{span(timed, 'ratio', '{:.2f}')}, geometric mean {by_name(objects)[MEAN]['ratio']:.2f}",
        ],
        [
            "time for a page when a file cache fills memory and must shrink, over that with half of "
            "memory free",
            span(full.rows, "ratio", "{:.2f}"),
        ],
        [
            "free memory that can still be had as 2 MiB pages after recorded Linux workloads",
            span(recorded, "at the end", "{:.0f}%"),
        ],
        [
            "the allocator's own records for each 4 KiB page, on 4 GiB with 4 CPUs",
            span(metadata.rows, "4 CPUs", "{:.1f}") + " bytes",
        ],
    ]
    return markdown(["what", "figure"], lines)


def same(*columns: str) -> dict[str, str]:
    return {column: column for column in columns}


# By the name of the place that each fills.
MANUAL = {
    "linux": Digest(["linux"], beside_linux),
    "instructions": excerpt(
        "instructions",
        "a hit and its free",
        {"both": "instructions"} | same("fences", "CSR writes", "atomics"),
        "(pair-(?:64|page|hinted))",
    ),
    "pages": Digest(["pages"], page_times),
    "huge": excerpt(
        "huge",
        "trace",
        {"at the end": "% at the end", "compacted": "% compacted"} | same("µs a block"),
        "(.*)/default",
    ),
    "compaction": excerpt(
        "compaction",
        "allocations",
        {"1 GiB": "ms on 1 GiB", "16 GiB": "ms on 16 GiB"} | same("16 over 1", "% won"),
    ),
    "full": excerpt(
        "full",
        "age of pages",
        {"full": "ns when full", "half-empty": "ns when half empty"} | same("ratio", "pauses"),
    ),
    "objects": Digest(["objects"], object_ratios),
    "interrupts": Digest(["interrupts"], longest_stretches),
    "pressure": excerpt("pressure", "% of speed lost", same("without MM_TRY", "with MM_TRY")),
    "memory": excerpt("memory", "object sizes", same("hartwood", *PEERS)),
    "trim": excerpt("trim", "KiB", same("live", "held")),
    "metadata": excerpt("metadata", "bytes for each page", same("4 CPUs", "64 CPUs"), "(default)"),
    "footprint": excerpt("footprint", "bytes", same("text", "data", "stack", "memory")),
    "losses": Digest(["linux", "objects", "memory", "touched"], losses),
}
README = {
    "linux": MANUAL["linux"],
    "headlines": Digest(["objects", "full", "huge", "metadata"], headlines),
}
CHARTS = ["linux", "objects"]  # the tables whose charts the manual shows
