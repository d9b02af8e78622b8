"""One function for each table: from samples to figures, beside their targets."""

import re
from collections import defaultdict
from collections.abc import Callable
from statistics import geometric_mean, median

import fences
import footprint
import huge
import linux
from figures import Chart, Columns, Row, Samples, Table, Target, ratio
from programs import Failure

PEERS = ["tcmalloc", "mimalloc", "jemalloc", "glibc"]

# The tight loops. The mean is taken over these alone, so that new workloads do not move it.
BASIC_OBJECT_ROW = r"(pair|bulk|random|handoff)-(64|small|mixed)/\d"
BASIC_OBJECT_ROWS = 14
MEAN_TARGET = 0.85

PEAK_TARGETS = {"8-512": 1.15, "8-4096": 1.19, "8-32768": 1.222}  # what release 0.1.0 took

# By workload, on 1 and 2 CPUs, in units.
PAGE_TARGETS: dict[str, tuple[float, float]] = {
    **dict.fromkeys(["pair-page", "pair-hinted"], (1.25, 1.25)),
    **dict.fromkeys(["bulk-pages", "bulk-hinted", "random-pages", "random-hinted"], (2, 2.5)),
    "bulk-2MiB": (4, 5),
}
# An object's hit and free took 69 in release 0.1.0, and the later misuse checks may add 4.
INSTRUCTION_TARGETS = {"pair-64": 73, "pair-mixed": 73, "pair-page": 80, "pair-hinted": 80}
CALIBRATION = {"fences": 5, "CSR writes": 2, "atomics": 3}  # in kernel.c's bench_known_ordering


def nanoseconds(samples: list[int], workers: int = 1) -> float:
    """For a pair on one CPU, where a sample is picoseconds for a pair on all together."""
    return median(samples) * workers / 1000


def grouped(samples: Samples, table: str) -> dict[str, dict[str, Columns]]:
    """Rows whose labels differ only in the last part, by the rest and then by that part."""
    groups: dict[str, dict[str, Columns]] = defaultdict(dict)
    for (*name, last), columns in samples.under(table):
        groups["/".join(name)][last] = columns
    return groups


def objects(samples: Samples) -> Table:
    rows = []
    for (workload, cpus), times in samples.under("objects"):
        workers = 1 if workload.startswith("handoff") else int(cpus)
        figures = {name: nanoseconds(times[name], workers) for name in ["hartwood", *PEERS]}
        figures["ratio"] = max(ratio(times["hartwood"], times[peer]) for peer in PEERS)
        rows.append(Row(f"{workload}/{cpus}", figures, [Target("ratio", "<=", 1.05)]))
    basic = [row.figures["ratio"] for row in rows if re.fullmatch(BASIC_OBJECT_ROW, row.name)]
    if len(basic) == BASIC_OBJECT_ROWS:
        mean = {"ratio": geometric_mean(basic)}
        rows.insert(len(basic), Row("geometric mean", mean, [Target("ratio", "<=", MEAN_TARGET)]))
    return Table(
        "Objects, by workload/CPUs: ns for an allocation plus its free; ratio to the fastest peer",
        rows,
        Chart(["hartwood", *PEERS], "ns for an allocation plus its free (less is faster)"),
    )


def memory(samples: Samples) -> Table:
    rows = []
    for (sizes,), peaks in samples.under("memory"):
        figures = {name: ratio(peaks[name], peaks["live"]) for name in ["hartwood", *PEERS]}
        rows.append(Row(sizes, figures, [Target("hartwood", "<=", PEAK_TARGETS[sizes])]))
    return Table("Peak memory over the 64 MiB that are live, by object sizes in bytes", rows)


def touched(samples: Samples) -> Table:
    rows = []
    for name, sizes in samples.under("touched"):
        figures = {column: median(sizes[column]) / 2**20 for column in ["live", "hartwood", *PEERS]}
        figures["ratio"] = figures["hartwood"] / min(figures[peer] for peer in PEERS)
        rows.append(Row("/".join(name), figures, [Target("ratio", "<=", 1.25)]))
    return Table("Pages touched, by workload/CPUs: MiB; ratio to the peer with the fewest", rows)


def pages(samples: Samples) -> Table:
    rows = []
    for (policy, workload, cpus), times in samples.under("pages"):
        row = Row(f"{policy}/{workload}/{cpus}", {})
        row.figures["hartwood"] = ratio(times["hartwood"], times["tcmalloc"])
        if "textbook" in times:
            row.figures["textbook"] = ratio(times["textbook"], times["textbook-unit"])
        row.figures["unit in ns"] = nanoseconds(times["tcmalloc"], int(cpus))
        if workload in PAGE_TARGETS:
            row.targets = [Target("hartwood", "<=", PAGE_TARGETS[workload][int(cpus) - 1])]
        rows.append(row)
    return Table(
        "Pages, by policy/workload/CPUs: units for an allocation plus its free",
        rows,
        Chart(["hartwood", "textbook"], "units (less is faster)"),
    )


def calls(samples: Samples) -> Table:
    bounds = {"batch": ("<", 0.5), "zeroed": ("<=", 1.05), "added": ("<=", 1.05)}
    rows = []
    for (kind, *workload, cpus), times in samples.under("calls"):
        figures = {name: nanoseconds(times[name], int(cpus)) for name in ("measured", "baseline")}
        figures["ratio"] = ratio(times["measured"], times["baseline"])
        target = Target("ratio", *bounds[kind])
        rows.append(Row("/".join([kind, *workload, cpus]), figures, [target]))
    return Table("Calls, by kind/CPUs: ns to allocate and free one page or object", rows)


def pressure(samples: Samples) -> Table:
    rows = []
    for (workload,), times in samples.under("pressure"):
        figures = {
            f"{name} MM_TRY": 100 * (1 - ratio(times["quiet"], times[name]))
            for name in ("without", "with")
        }
        rows.append(Row(workload, figures, [Target("with MM_TRY", "<", 5)]))
    return Table("Pressure: percent of its speed that a bystander loses, by its workload", rows)


def interrupts(samples: Samples) -> Table:
    rows = []
    for name, times in samples.under("interrupts"):
        row = Row("/".join(name), {f"{size} GiB": median(times[size]) / 1000 for size in times})
        if row.figures["1 GiB"]:
            row.figures["16 over 1"] = row.figures["16 GiB"] / row.figures["1 GiB"]
            if row.name.endswith(("_stats", "_free_pages")) and row.name != "mm_free_pages":
                row.targets = [Target("16 over 1", "<=", 2)]
        rows.append(row)
    return Table("Interrupts: the longest time that a call keeps them off, in microseconds", rows)


def growth(samples: Samples) -> Table:
    rows = []
    for case, by_count in grouped(samples, "growth").items():
        for name in ("hartwood", "textbook"):
            if not all(name in times for times in by_count.values()):
                continue
            row = Row(f"{case}/{name}", {})
            for count, times in by_count.items():
                row.figures[count] = ratio(times[name], times["tcmalloc"])
            if {"1000", "100000"} <= by_count.keys():
                row.figures["slowdown"] = row.figures["100000"] / row.figures["1000"]
                row.targets = [Target("slowdown", "<=", 3)] if name == "hartwood" else []
            rows.append(row)
    return Table(
        "Growth: units for an allocation and its frees, by the number of free fragments",
        rows,
        Chart(["1000", "10000", "100000"], "units (less is faster)", across="free fragments"),
    )


def locks(samples: Samples) -> Table:
    rows = []
    for workload, by_cpus in grouped(samples, "locks").items():
        figures = {
            f"{cpus} CPUs": 1000 * ratio(counts["locks"], counts["calls"])
            for cpus, counts in by_cpus.items()
        }
        first, most = next(iter(figures.values())), max(figures.values())
        row = Row(workload, {**figures, "most": most}, [Target("most", "<", 20)])
        if len(figures) > 1:
            row.figures["rise"] = most - first
            row.targets.append(Target("rise", "<=", max(1, first / 2)))
        rows.append(row)
    return Table("Shared locks taken in 1,000 calls", rows)


def metadata(samples: Samples) -> Table:
    rows = []
    for zones, by_cpus in grouped(samples, "metadata").items():
        figures = {f"{n} CPUs": ratio(size["bytes"], size["pages"]) for n, size in by_cpus.items()}
        rows.append(Row(zones, figures, [Target(column, "<", 33) for column in figures]))
    return Table("Metadata: bytes for each page of 4 GiB, by zones", rows)


def start_up(samples: Samples) -> Table:
    rows = []
    for (zones,), times in samples.under("start-up"):
        figures = {f"{size} GiB": median(times[size]) / 1e6 for size in sorted(times, key=int)}
        figures["10 over 1"] = ratio(times["10"], times["1"])
        rows.append(Row(zones, figures, [Target("10 over 1", "<=", 10)]))
    return Table("Start-up: ms for sim_start, by zones", rows)


def fragmentation(samples: Samples) -> Table:
    rows = []
    for (policy, lengths), counts in samples.under("fragmentation"):
        shares = {
            "free memory in 2 MiB blocks": 100 * ratio(counts["huge"], counts["free"]),
            "requests refused": 100 * ratio(counts["refusals"], counts["requests"]),
        }
        rows.append(Row(f"{policy}/{lengths}", shares))
    return Table("Fragmentation at half full, by policy/pages in a request: percentages", rows)


def executed(samples: Samples, label: str, kind: str) -> float:
    """How many of a kind of instruction a pair executes, from the run with detours for it."""
    plain, detoured = samples.rows[label], samples.rows[f"{kind}:{label}"]
    extra = sum(detoured[call][0] - plain[call][0] for call in ("allocate", "free"))
    if extra < 0 or extra % fences.EXTRA_INSTRUCTIONS or detoured["pairs"] != plain["pairs"]:
        raise Failure(f"{label} took another path in the run that counts {kind}")
    return extra / fences.EXTRA_INSTRUCTIONS / plain["pairs"][0]


def instructions(samples: Samples) -> Table:
    if {kind: executed(samples, "calibration", kind) for kind in fences.KINDS} != CALIBRATION:
        raise Failure("the fences and atomic operations of a known function were miscounted")
    rows = []
    for (workload,), counts in samples.under("instructions"):
        figures = {call: ratio(counts[call], counts["pairs"]) for call in ("allocate", "free")}
        row = Row(workload, {**figures, "both": sum(figures.values())})
        for kind in fences.KINDS:
            row.figures[kind] = executed(samples, f"instructions/{workload}", kind)
        if workload in INSTRUCTION_TARGETS:
            row.targets = [Target("both", "<=", INSTRUCTION_TARGETS[workload])]
        rows.append(row)
    return Table(
        "In the kernel: RISC-V instructions for each call; fences, CSR writes and atomics for both",
        rows,
    )


def throughput_row(name: str, rates: dict[str, float]) -> Row:
    figures = {f"SMP={harts}": rate for harts, rate in rates.items()}
    return Row(name, figures | {f"{harts} over 2": rates[harts] / rates["2"] for harts in "48"})


def throughput(samples: Samples) -> Table:
    """A rate is the control loop's over all boots, times the ratio to it within the rounds."""
    control_times: dict[str, list[int]] = defaultdict(list)
    for (*_, harts), times in samples.under("throughput"):
        control_times[harts] += times["control"]
    control = {harts: 1e6 / median(times) for harts, times in control_times.items()}

    rows = []
    for name, by_harts in grouped(samples, "throughput").items():
        share = {harts: ratio(t["control"], t["hartwood"]) for harts, t in by_harts.items()}
        row = throughput_row(name, {harts: control[harts] * share[harts] for harts in share})
        if "1" in share:  # not a handoff, which beyond two harts times the host's scheduler
            row.figures["scaling"] = share["2"] / share["1"]
            if name.endswith("/on"):
                row.targets = [Target("scaling", ">=", 0.9)]
                row.targets += [Target(f"{harts} over 2", ">=", 0.8) for harts in "48"]
        rows.append(row)
    if rows:
        rows.append(throughput_row("loop that shares nothing", control))
    return Table(
        "In the kernel, by workload/page caches: millions of pairs a second on all harts together",
        rows,
        Chart([f"SMP={harts}" for harts in (1, 2, 4, 8)], "million pairs/s (more is faster)"),
    )


TABLES: dict[str, Callable[[Samples], Table]] = {
    "linux": linux.table,
    "objects": objects,
    "memory": memory,
    "touched": touched,
    "pages": pages,
    "calls": calls,
    "pressure": pressure,
    "interrupts": interrupts,
    "growth": growth,
    "locks": locks,
    "metadata": metadata,
    "footprint": footprint.table,
    "start-up": start_up,
    "fragmentation": fragmentation,
    "huge": huge.table,
    "instructions": instructions,
    "throughput": throughput,
}
# These count RISC-V instructions or bytes, and so are the same on any host.
COUNTED = {"linux", "footprint", "instructions"}
