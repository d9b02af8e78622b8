"""What a trace says of Linux's own pages: their kinds, and where they lay."""

import json
import random
import re

import pytest
from support import SIM, succeed

PAGE = 4096


def pages(name, pfn, order=0, rest=""):
    return f"  sh-1 [000] 1.000000: mm_page_{name}: pfn={pfn:#x} order={order} {rest}\n"


@pytest.mark.parametrize(
    "fields, kind",
    [
        ("", "unmovable"),
        ("migratetype=0 gfp_flags=GFP_HIGHUSER_MOVABLE", "unmovable"),
        ("migratetype=1 gfp_flags=GFP_KERNEL", "movable"),
        ("migratetype=2", "reclaimable"),
        ("migratetype=1 gfp_flags=0x152c4a", "movable"),
        ("migratetype=2 gfp_flags=GFP_HIGHUSER_MOVABLE|GFP_ZERO", "movable"),  # before Linux 4.4
        ("migratetype=1 gfp_flags=GFP_TEMPORARY|GFP_NOWARN", "reclaimable"),
        ("migratetype=4 gfp_flags=GFP_USER|__GFP_MOVABLE", "movable"),
        ("gfp_flags=GFP_KERNEL_ACCOUNT|__GFP_ZERO", "unmovable"),
        ("gfp_flags=GFP_HIGHUSER_MOVABLE|__GFP_COMP", "movable"),
        ("gfp_flags=GFP_TRANSHUGE_LIGHT", "movable"),
        ("gfp_flags=GFP_NOFS|__GFP_RECLAIMABLE", "reclaimable"),
        ("gfp_flags=__GFP_RECLAIM|__GFP_DIRECT_RECLAIM", "unmovable"),
        ("gfp_flags=__GFP_MOVABLE|__GFP_RECLAIMABLE", "unmovable"),
        ("gfp_flags=0x100cca", "movable"),
        ("gfp_flags=0xcd0", "reclaimable"),
        ("gfp_flags=0xcc0", "unmovable"),
    ],
)
def test_kind_of_a_page(replay, fields, kind):
    counts = replay(pages("alloc", 8, 0, fields), "zones=buddy")["trace"]["page_allocations"]
    assert counts == {"unmovable": 0, "movable": 0, "reclaimable": 0, kind: 1}


def test_frames_that_are_never_mentioned_are_neither_free_nor_used(replay):
    trace = pages("free", 512, 9) + pages("free", 1024, 8) + pages("alloc", 2**40, 0)
    linux = replay(trace, "mem=3M", checked=True)["linux"]
    assert (linux["mentioned_bytes"], linux["peak_bytes"]) == (769 * PAGE, 768 * PAGE)
    assert (linux["free_blocks_end"], linux["largest_free_bytes_end"]) == (1, 768 * PAGE)
    assert linux["huge_share_end"] == 0.667


@pytest.mark.parametrize("megabytes", [8, 64])
def test_linux_is_measured_in_as_much_memory_as_the_others(replay, megabytes):
    trace = "".join(pages("alloc", pfn) for pfn in range(512, 1536)) + pages("free", 600)
    report = replay(trace, f"mem={megabytes}M", "zones=first-fit")
    total = float(re.search(r"of the ([\d.]+) MiB", report["findings"][0])[1]) * 256
    free = total - 1023
    assert report["linux"]["comparable"]
    assert report["linux"]["huge_share_end"] == pytest.approx(free // 512 * 512 / free, abs=0.003)
    assert report["linux"]["fragmentation_worst"] < 0.7  # 1.0 in the mentioned frames alone


def test_linuxs_free_memory_is_left_out_if_it_had_more(replay):
    trace = "".join(pages("alloc", pfn, 9) + pages("free", pfn, 9) for pfn in range(512, 9000, 512))
    report, table = replay(trace, "mem=8M"), succeed(SIM, "replay", "mem=8M", stdin=trace)
    assert not report["linux"]["comparable"] and "Linux" not in " ".join(report["findings"])
    last_cells = {line[:28].strip(): line.split("  ")[-1].strip() for line in table.splitlines()}
    assert last_cells["peak memory"] == "2.00 MiB" and "not compared" in table
    assert last_cells["fragmentation, mean"] == last_cells["free in 2 MiB blocks"] == "-"


@pytest.mark.parametrize("task", ["kcompactd0-31 [000]", "kcompactd12 31 [000]", "kcompact-31 0d..1."])
def test_a_page_that_linux_moved_stays_live_until_its_real_free(replay, task):
    def moved(pfn, order):
        return pages("free", pfn, order).replace("sh-1 [000]", task)

    trace = pages("alloc", 8) + pages("alloc", 16, 2) + pages("alloc", 9)
    trace += moved(8, 0) + moved(16, 2) + moved(99, 0)  # the last is from before the trace
    for more, live, freed, unmatched in [
        ("", 6, 0, 1),
        (pages("alloc", 8), 7, 0, 1),  # the old frame is free
        (pages("free", 700), 5, 1, 1),
        (pages("free", 700) + pages("free", 701), 5, 1, 2),
        (pages("free", 704, 2), 2, 4, 1),
    ]:
        report = replay(trace + more, "zones=buddy", checked=True)
        counts, [run] = report["trace"], report["policies"]
        assert (counts["linux_moved_pages"], counts["linux_moved_pages_freed"]) == (5, freed)
        assert (counts["live_pages_end"], run["unmatched_frees"]) == (live, unmatched)
        assert (counts["missed_frees"], run["lost_pages"]) == (0, 0)


def test_a_moved_page_is_in_use_in_linuxs_column_too(replay):
    moved = pages("alloc", 8) + pages("free", 8).replace("sh-1", "kcompactd0-31")
    assert replay(moved + pages("alloc", 8), "zones=buddy")["linux"]["peak_bytes"] == 2 * PAGE


def test_a_task_with_a_like_name_frees_for_good(replay):
    trace = pages("alloc", 8) + pages("free", 8).replace("sh-1", "kcompactd_test-1")
    assert replay(trace, "zones=buddy")["trace"]["live_pages_end"] == 0


def test_a_trace_of_objects_says_nothing_of_linuxs_pages():
    trace = "sh-1 [000] 1.0: kmalloc: ptr=40 bytes_req=8 bytes_alloc=8\n" + pages("alloc", 0)
    assert json.loads(succeed(SIM, "replay", "--json", stdin=trace))["linux"] is None
    assert not re.search("Linux$|Linux's|under Linux", succeed(SIM, "replay", stdin=trace), re.M)


@pytest.mark.parametrize("seed", range(3))
def test_linuxs_figures_and_map_agree_with_a_model(replay, tmp_path, seed):
    rng = random.Random(seed)
    lines, state = [], {}
    for _ in range(150):
        order, kind = rng.choice([0, 0, 3, 6, 9, 10]), rng.choice("AMKFFFF")
        first = rng.choice([1024, 2**30]) + (rng.randrange(6000) >> order << order)
        rest = f"migratetype={'AMKF'.index(kind)}"
        lines.append(pages("free" if kind == "F" else "alloc", first, order, rest))
        state |= dict.fromkeys(range(first, first + (1 << order)), kind)
    replay("".join(lines), "zones=buddy", "mem=4M", "--html", tmp_path / "page.html", checked=True)
    page = (tmp_path / "page.html").read_text()
    linux = json.loads(re.search(r'id="data">(.*?)</script>', page, re.S)[1])["linux"]

    blocks = sorted({pfn // 512 for pfn in state})
    rows = ["".join(state.get(512 * block + i, "U") for i in range(512)) for block in blocks]
    drawn = re.sub(r"(\D)(\d+)", lambda m: m[1] * int(m[2]), linux["frames"][-1]["map"])
    assert drawn == "".join(rows)
    with_gaps = "".join(" " * (block - 1 not in blocks) + row for block, row in zip(blocks, rows))
    runs = [len(run) for run in re.findall("F+", with_gaps)]
    assert (linux["free_blocks_end"], linux["largest_free_bytes_end"]) == (len(runs), max(runs) * PAGE)
    share = 512 * rows.count("F" * 512) / sum(runs)
    assert linux["huge_share_end"] == pytest.approx(share, abs=0.00051)


@pytest.mark.parametrize("name, by_buddyinfo", [("build", 0.83), ("mixed", 0.47)])
def test_linuxs_column_is_near_what_linux_itself_reported(name, by_buddyinfo):
    path = f"tests/replay/{name}.ftrace.txt.xz"
    report = json.loads(succeed(SIM, "replay", path, "--json", "zones=buddy", "mem=324M"))
    assert 0 <= report["linux"]["huge_share_end"] - by_buddyinfo < 0.07  # it has more memory here
    assert report["policies"][0]["unmatched_frees"] < 200  # 3,450 if moved pages counted as freed
    assert [m["text"] for m in report["trace"]["markers"]] == ["start", "busy", "full", "dropped"]
