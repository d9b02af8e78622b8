"""The results of `make compare` as a table, as sentences and as a chart."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from statistics import mean

from report import Failure, Report, Table

COLOURS = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#777777"]
POINTS = [7, 5, 9, 13, 11]  # filled; one less is the same shape, empty
TERMINALS = {
    ".png": 'pngcairo size 1500,1000 font "sans,14"',
    ".svg": 'svg size 1000,680 font "sans,12" background "white"',
    ".pdf": 'pdfcairo size 25cm,17cm font "sans,11"',
}


@dataclass(frozen=True)
class Result:
    policy: str
    pcp: str
    harts: int
    busy_harts: int
    speed: float  # calls in a millisecond, of all harts together
    hits: float  # percent
    locks: float  # in 1,000 calls
    waits: float  # likewise
    p99: int  # nanoseconds, of the slowest hart
    pieces: int
    fragmentation: float  # percent
    failed: int

    @staticmethod
    def of(policy: str, pcp: str, harts: int, report: Report) -> "Result":
        cpus, zones = report.tables["cpus"].values(), report.tables["zones"].values()
        calls, locks, waits, failed = (
            sum(int(cpu[column]) for cpu in cpus) for column in ("calls", "locks", "contended", "failed")
        )
        if calls == 0:
            raise Failure("this load makes no calls, so there is nothing to compare")
        return Result(
            policy,
            pcp,
            harts,
            busy_harts=sum(cpu["workload"] != "idle" for cpu in cpus),
            speed=calls / 1000 / float(report.find(r"\d+ calls in (\S+) s")),
            hits=mean([float(cpu["hits"]) for cpu in cpus if "hits" in cpu] or [0]),
            locks=1000 * locks / calls,
            waits=1000 * waits / calls,
            p99=max(int(cpu["p99_ns"]) for cpu in cpus),
            pieces=sum(int(zone["pieces"]) for zone in zones),
            fragmentation=mean(float(zone["fragmentation"]) for zone in zones),
            failed=failed,
        )

    def cells(self) -> dict[str, str]:
        return {
            "policy": self.policy,
            "pcp": self.pcp,
            "harts": str(self.harts),
            "calls/ms": f"{self.speed:.0f}",
            "hits%": f"{self.hits:.1f}",
            "locks/1000": f"{self.locks:.1f}",
            "waits/1000": f"{self.waits:.2f}",
            "p99_ns": str(self.p99),
            "pieces": str(self.pieces),
            "fragmentation%": f"{self.fragmentation:.1f}",
            "failed": str(self.failed),
        }


def as_table(results: list[Result]) -> Table:
    return {f"{r.policy}/{r.pcp}/{r.harts}": r.cells() for r in results}


def as_text(results: list[Result]) -> str:
    lines = [list(results[0].cells()), *(list(result.cells().values()) for result in results)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in lines
    )


def findings(results: list[Result], cores: int) -> list[str]:
    """Each sentence is made from the figures, so it holds for whatever load was run."""
    most = max(result.harts for result in results)
    on, off = ([r for r in results if (r.pcp, r.harts) == (pcp, most)] for pcp in ("on", "off"))
    locks_on, locks_off = (mean(r.locks for r in side) for side in (on, off))
    waits_on, waits_off = (mean(r.waits for r in side) for side in (on, off))
    effect = "cut" if locks_on < 0.9 * locks_off else "raise" if locks_off < 0.9 * locks_on else ""
    sentences = [
        f"Page caches {effect or 'hardly change'} the locks that this load takes: on {most} harts, "
        f"1,000 calls take {locks_on:.1f} with them and {locks_off:.1f} without, as a mean of the "
        f"policies. Of those, {waits_on:.2f} and {waits_off:.2f} had to wait for another hart."
    ]

    best, worst = min(off, key=lambda r: r.fragmentation), max(off, key=lambda r: r.fragmentation)
    sentences.append(
        f"Without page caches, placement is the policy's alone. On {most} harts, the share of free "
        "memory that lies outside whole 2 MiB blocks is then "
        + (
            f"{best.fragmentation:.1f}% under every policy."
            if best.fragmentation == worst.fragmentation
            else f"lowest under {best.policy} ({best.fragmentation:.1f}%) and highest under "
            f"{worst.policy} ({worst.fragmentation:.1f}%)."
        )
    )

    fewest = min(result.harts for result in results)
    alone = [r for r in results if (r.pcp, r.harts) == ("off", fewest)]
    fast, slow = max(alone, key=lambda r: r.speed), min(alone, key=lambda r: r.speed)
    sentences.append(
        f"On {fewest} hart{'s' * (fewest > 1)} without page caches, {fast.policy} made the most calls "
        f"in a millisecond ({fast.speed:.0f}) and {slow.policy} the fewest ({slow.speed:.0f}). Each "
        "is one short run, so repeat it before you trust a small difference."
    )
    if crowded := [result.harts for result in results if result.busy_harts > cores]:
        sentences.append(
            f"From {min(crowded)} harts on, they outnumber the host's {cores} core{'s' * (cores > 1)}, "
            "so the times of those rows mean little. The counts still do."
        )
    return sentences


def panel(results: list[Result], title: str, figure: Callable[[Result], float]) -> list[str]:
    clauses, data = [], []
    policies = dict.fromkeys(result.policy for result in results)
    for policy, colour, point in zip(policies, cycle(COLOURS), cycle(POINTS)):
        for pcp, dashes, shape in ("on", 1, point), ("off", 2, point - 1):
            clauses.append(
                f'"-" title "{policy}, caches {pcp}" with linespoints '
                f'dt {dashes} pt {shape} ps 1.3 lw 2 lc rgb "{colour}"'
            )
            rows = [r for r in results if (r.policy, r.pcp) == (policy, pcp)]
            data += [*(f"{r.harts} {figure(r)}" for r in rows), "e"]
    top = 1.1 * max(map(figure, results)) or 1
    return [f'set title "{title}"; set yrange [0:{top}]', "plot " + ", ".join(clauses), *data]


def draw(results: list[Result], title: str, cores: int, path: Path) -> None:
    harts = sorted({result.harts for result in results})
    caption = "".join(c for c in title if c.isalnum() or c in " =:,-_")  # gnuplot runs what ` encloses
    script = [
        f"set terminal {TERMINALS[path.suffix]} noenhanced",
        f'set multiplot layout 2,2 margins 0.08,0.97,0.2,0.89 spacing 0.09,0.13 title "{caption}"',
        f'set xlabel "harts"; set xtics ({", ".join(map(str, harts))})',
        f"set xrange [{harts[0] - 0.3}:{harts[-1] + 0.3}]; set grid lt 1 lc rgb '#e4e4e4'; unset key",
        *panel(results, "Locks taken in 1,000 calls", lambda r: r.locks),
        *panel(results, "Waits for a lock in 1,000 calls", lambda r: r.waits),
        *panel(results, "Free memory outside whole 2 MiB blocks, in %", lambda r: r.fragmentation),
        "set key at screen 0.5,0.09 center top vertical maxrows 2 Left reverse",
        *panel(results, f"Calls in a millisecond (host cores: {cores})", lambda r: r.speed),
        "unset multiplot",
    ]
    gnuplot = subprocess.run(["gnuplot"], input="\n".join(script).encode(), capture_output=True)
    if gnuplot.returncode != 0:
        raise Failure(f"gnuplot could not draw the chart: {gnuplot.stderr.decode(errors='replace')}")
    path.write_bytes(gnuplot.stdout)
