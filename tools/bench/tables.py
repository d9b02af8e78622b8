"""One function for each table: from samples to figures."""

from collections import defaultdict
from collections.abc import Callable
from statistics import geometric_mean, median

import fences
import footprint
import huge
import interrupts
import linux
from figures import MEAN, Chart, Columns, Row, Samples, Table, Target, ratio
from programs import Failure

PEERS = ["tcmalloc", "mimalloc", "jemalloc", "glibc"]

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
        rows.append(Row(f"{workload}/{cpus}", figures))
    if len(rows) > 1:
        rows.append(Row(MEAN, {"ratio": geometric_mean(row.figures["ratio"] for row in rows)}))
    return Table(
        "Objects, by workload/CPUs: ns for an allocation plus its free; ratio to the fastest peer",
        rows,
        Chart(["hartwood", *PEERS], "ns for an allocation plus its free (less is faster)"),
    )


def memory(samples: Samples) -> Table:
    rows = []
    for (sizes,), peaks in samples.under("memory"):
        figures = {name: ratio(peaks[name], peaks["live"]) for name in ["hartwood", *PEERS]}
        figures["ratio"] = figures["hartwood"] / min(figures[peer] for peer in PEERS)
        rows.append(Row(sizes, figures))
    return Table("Peak memory over the 64 MiB that are live, by object sizes; ratio to the smallest peer", rows)


def touched(samples: Samples) -> Table:
    rows = []
    for name, sizes in samples.under("touched"):
        figures = {column: median(sizes[column]) / 2**20 for column in ["live", "hartwood", *PEERS]}
        figures["ratio"] = figures["hartwood"] / min(figures[peer] for peer in PEERS)
        rows.append(Row("/".join(name), figures))
    return Table("Pages touched, by workload/CPUs: MiB; ratio to the peer with the fewest", rows)


def pages(samples: Samples) -> Table:
    rows = []
    for (policy, workload, cpus), times in samples.under("pages"):
        row = Row(f"{policy}/{workload}/{cpus}", {})
        row.figures["hartwood"] = ratio(times["hartwood"], times["tcmalloc"])
        if "textbook" in times:
            row.figures["textbook"] = ratio(times["textbook"], times["textbook-unit"])
        row.figures["unit in ns"] = nanoseconds(times["tcmalloc"], int(cpus))
        rows.append(row)
    return Table(
        "Pages, by policy/workload/CPUs: units for an allocation plus its free",
        rows,
        Chart(["hartwood", "textbook"], "units (less is faster)"),
    )


def calls(samples: Samples) -> Table:
    rows = []
    for (kind, cpus), times in samples.under("calls"):
        figures = {name: nanoseconds(times[name], int(cpus)) for name in ("measured", "baseline")}
        figures["ratio"] = ratio(times["measured"], times["baseline"])
        rows.append(Row(f"{kind}/{cpus}", figures))
    return Table("Calls, by kind/CPUs: ns to allocate and free one page", rows)


def pressure(samples: Samples) -> Table:
    rows = []
    for (workload,), times in samples.under("pressure"):
        figures = {
            f"{name} MM_TRY": 100 * (1 - ratio(times["quiet"], times[name]))
            for name in ("without", "with")
        }
        rows.append(Row(workload, figures))
    return Table("Pressure: percent of its speed that a bystander loses, by its workload", rows)


def full(samples: Samples) -> Table:
    """The time that the benchmark's own queue takes is subtracted from both sides."""
    rows = []
    for (order,), times in samples.under("full"):
        net = {way: [time - min(times["queue"]) for time in times[way]] for way in ("full", "half-empty")}
        figures = {way: nanoseconds(net[way]) for way in net}
        figures |= {"ratio": ratio(net["full"], net["half-empty"]), "pauses": sum(times["pauses"])}
        rows.append(Row(order, figures, [Target("ratio", "<=", 2), Target("pauses", "<=", 0)]))
    return Table("A full machine, by the order of its pages: ns to replace a page on two CPUs", rows)


def compaction(samples: Samples) -> Table:
    rows = []
    for name, by_size in grouped(samples, "compaction").items():
        times = {size: counts["nanoseconds"] for size, counts in by_size.items()}
        row = Row(name, {f"{size} GiB": median(times[size]) / 1e6 for size in times})
        if times.keys() == {"1", "16"}:
            row.figures["16 over 1"] = ratio(times["16"], times["1"])
            row.targets = [Target("16 over 1", "<=", 20)]
        row.figures["% won"] = 100 * min(ratio(each["won"], each["free"]) for each in by_size.values())
        rows.append(row)
    return Table("Compaction, by the length of the allocations: ms for all of memory", rows)


def trim(samples: Samples) -> Table:
    rows = [
        Row(moment, {column: round(sizes[column][0] / 1024) for column in ("live", "held")})
        for (moment,), sizes in samples.under("trim")
    ]
    return Table("The objects of a recorded Linux workload, by moment: KiB", rows)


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
        rows.append(Row(workload, figures))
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
        rows.append(Row(zones, figures))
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
    "interrupts": interrupts.table,
    "full": full,
    "compaction": compaction,
    "trim": trim,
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
# These are counts and not times, and so are the same on any host.
COUNTED = {"linux", "footprint", "instructions", "interrupts", "trim", "metadata", "fragmentation"}
