"""Huge pages stay available after real workloads. These figures are counts, and never vary."""

import json

import bench
import huge
import pytest
from figures import Samples
from support import BUILD, SIM, run, succeed

PROGRAM = BUILD / "host" / "hartwood-huge"


def samples_of(trace, *zones, stdin=b""):
    samples = Samples()
    samples.read(succeed(PROGRAM, "test", trace, "324", *zones, stdin=stdin))
    return samples


@pytest.mark.parametrize("trace", huge.END_TARGETS)
def test_the_recorded_traces_stay_near_their_targets(trace):
    """Where a long-lived page lands is partly chance, which is worth two points at the end."""
    rows = bench.measure(BUILD, "huge", f"{trace}/").rows
    assert [row.name for row in rows] == [f"{trace}/{zones}" for zones in huge.ZONES]
    for row in rows:
        assert row.figures["at the end"] >= huge.END_TARGETS[trace] - 2, row
        assert set(row.missed) <= (set() if trace == "folios" else {"at the end"}), row


def test_large_folios_are_compacted():
    words = [huge.TRACES / "folios.ftrace.txt.xz", "--json", "--compact", "mem=356M", "zones=buddy"]
    assert json.loads(succeed(SIM, "replay", *words))["policies"][0]["huge_share_end"] >= 0.95


def test_the_blocks_that_replay_counts_can_really_be_allocated():
    trace = huge.TRACES / "build.ftrace.txt.xz"
    [row] = huge.table(samples_of(trace, "best-fit")).rows
    report = json.loads(succeed(SIM, "replay", trace, "--json", "mem=324M", "zones=best-fit"))
    share = report["policies"][0]["huge_share_end"]
    assert row.figures["at the end"] == pytest.approx(100 * share, abs=0.051)


def test_half_of_the_movable_pages_go_at_the_marker():
    line = "sh-1 [000] 1.000000: mm_page_alloc: pfn={} order=0 migratetype={}\n"
    lines = [line.format(1 + i, i % 3) for i in range(30000)]
    lines.insert(24000, "sh-1 [000] 1.000000: tracing_mark_write: full\n")
    counts = samples_of("-", "buddy", stdin="".join(lines)).rows["huge/test/buddy"]
    assert counts["free-compacted"][0] - counts["free-at-end"][0] == 6000 + 4000
    assert counts["won"][0] >= 6 and 0 < counts["moved"][0] < 4000  # 4,000 pages are 7.8 blocks


def test_a_trace_without_the_marker_is_refused():
    result = run(PROGRAM, "test", huge.TRACES / "compile.perf.txt.xz", "324", "default")
    assert result.returncode == 1 and "no marker called full" in result.stderr


def test_a_generated_trace_has_a_row():
    [row] = bench.measure(BUILD, "huge", "server/default").rows
    assert row.missed == [] and row.figures["pages moved"] > 0
