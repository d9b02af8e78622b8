"""What a replay does with the events, and what it reports."""

import ctypes
import json
import os
import pty
import random
import re
import subprocess
import time
from collections import Counter
from pathlib import Path

import pytest
import refresh_docs
from support import SIM, run, succeed

PAGE = 4096
PR_SET_THP_DISABLE = 41


def event(name, fields, cpu=0):
    return f"task 7 [{cpu:03}] 10.000001: kmem:{name}: {fields}\n"


def pages(name, pfn, order=0, cpu=0):
    return event(f"mm_page_{name}", f"page={pfn:#x} pfn={pfn:#x} order={order}", cpu)


def alloc(address, size, cache=None, cpu=0):
    name = "" if cache is None else f"name={cache} "
    fields = f"call_site=f+0x1 ptr={address:#x} {name}bytes_req={size} bytes_alloc={size}"
    return event("kmalloc" if cache is None else "kmem_cache_alloc", fields, cpu)


def free(address, name="kfree", cpu=0):
    return event(name, f"call_site=f+0x1 ptr={address:#x}", cpu)


def model(trace):
    """The counts that a replay must reach, worked out with sets."""
    counts, live = Counter(), {"pfn": set(), "ptr": set()}
    for line in trace.splitlines():
        fields = dict(re.findall(r"(\w+)=(\S+)", line))
        kind = "pfn" if "pfn" in fields else "ptr"
        first = int(fields[kind].replace("(nil)", "0"), 16)
        span = set(range(first, first + (1 << int(fields.get("order", 0)))))
        was_live = not live[kind].isdisjoint(span)
        if first == 0:
            counts["null_events"] += 1
        elif "free" in re.search(r"kmem:(\w+)", line)[1]:
            counts["unmatched_frees"] += not was_live
            live[kind] -= span
        else:
            counts["missed_frees"] += was_live
            live[kind] |= span
    counts.update(live_pages_end=len(live["pfn"]), live_objects_end=len(live["ptr"]))
    return counts


def check_against_model(report, trace):
    expected = model(trace)
    for key in ("null_events", "missed_frees", "live_pages_end", "live_objects_end"):
        assert report["trace"][key] == expected[key], key
    for policy in report["policies"]:
        assert policy["events"] == trace.count("\n")
        assert policy["unmatched_frees"] == expected["unmatched_frees"]
        assert policy["lost_pages"] == 0


@pytest.mark.parametrize("checked", [False, True])
def test_sample_matches_its_description_and_every_page_comes_back(replay, sample, checked):
    report = replay(sample, checked=checked)
    assert report["warnings"] == ""
    assert (report["version"], report["trace"]["events"]) == (1, 29113)
    assert report["trace"]["events_by_kind"] == {
        "mm_page_alloc": 6507,
        "mm_page_free": 428,
        "kmalloc": 964,
        "kfree": 1732,
        "kmem_cache_alloc": 11228,
        "kmem_cache_free": 8254,
    }
    assert [p["policy"] for p in report["policies"][:3]] == ["buddy", "first-fit", "best-fit"]
    check_against_model(report, sample)
    for policy in report["policies"]:
        assert policy["failures"] == 0
        asked_for = policy["peak_bytes"] - policy["waste_bytes"]
        assert asked_for > report["trace"]["live_pages_end"] * PAGE
        assert 0.5 < policy["page_hit_rate"] < 1
        assert 0 < policy["page_alloc_p50_ns"] <= policy["page_alloc_p99_ns"]


@pytest.mark.parametrize("words", [("mem=128M",), ("mem=128M", "pcp=off"), ("mem=4M",)])
def test_random_overlapping_events_agree_with_the_model(replay, words):
    rng = random.Random(1)
    lines = []
    for _ in range(6000):
        cpu, order, address = rng.randrange(5), rng.randrange(6), 64 * rng.randrange(900)
        pfn, size = rng.randrange(1, 2000), rng.choice([1, 100, 4096, 5000, 40000])
        lines.append(rng.choice([
            pages("alloc", pfn, order, cpu),
            pages("free", pfn, order, cpu),
            alloc(address, size, rng.choice([None, "a", "b"]), cpu),
            free(address, rng.choice(["kfree", "kmem_cache_free"]), cpu),
        ]))
    report = replay("".join(lines), *words, checked=True)
    check_against_model(report, "".join(lines))
    assert all((p["failures"] > 0) == ("mem=4M" in words) for p in report["policies"])


def test_table_shows_the_figures_of_the_json(replay, sample, tmp_path):
    (tmp_path / "a=b").write_text(sample)
    table = succeed(SIM, "replay", "a=b", cwd=tmp_path)
    rows = {row[0]: row[1:] for row in (re.split(r"  +", l.strip()) for l in table.splitlines())}
    report = replay(sample)
    policies, runs = report["policies"], [*report["policies"], report["linux"]]
    assert table.startswith("a=b: 29,113 events on 2 CPUs\n")
    assert rows["kmem_cache_alloc"] == ["11,228"]
    assert rows["unmatched frees"] == [f"{p['unmatched_frees']:,}" for p in policies] + ["-"]
    assert rows["peak memory"] == [f"{p['peak_bytes'] / 2**20:.2f} MiB" for p in runs]
    assert rows["hit rate, objects"] == [f"{p['object_hit_rate']:.1%}" for p in policies] + ["-"]
    assert rows["fragmentation, worst"] == [f"{p['fragmentation_worst']:.1%}" for p in runs]
    assert rows["free in 2 MiB blocks"] == [f"{p['huge_share_end']:.1%}" for p in runs]
    assert f"the {report['linux']['mentioned_bytes'] / 2**20:.2f} MiB that page events" in table


def test_each_event_runs_on_the_cpu_that_recorded_it(replay):
    trace = "".join(alloc(0x1000 + 64 * i, 64, cpu=700 if i < 3 else 9) for i in range(8))
    for policy in replay(trace)["policies"]:
        assert {c["cpu"]: c["object_allocations"] for c in policy["cpus"]} == {700: 3, 9: 5}


def test_peak_is_exact_between_samples(replay):
    quiet = free(0) * 503
    trace = quiet + pages("alloc", 512, 5) + alloc(0x1000, 70000) + pages("free", 512, 5) + quiet
    for policy in replay(trace)["policies"]:
        assert (policy["peak_bytes"], policy["waste_bytes"]) == (50 * PAGE, 18 * PAGE - 70000)
        assert policy["object_free_p50_ns"] is None


def test_policies_place_differently(replay):
    """With holes of 6 pages and of 1, a request for 1 closes a hole only under best-fit."""
    trace = "".join(pages("alloc", pfn) for pfn in range(16, 32))
    trace += "".join(pages("free", *hole) for hole in [(16, 2), (20, 1), (24, 0)])
    _, first_fit, best_fit, *_ = replay(trace + pages("alloc", 64), "pcp=off")["policies"]
    assert (first_fit["free_blocks_end"], best_fit["free_blocks_end"]) == (3, 2)


def test_more_cpus_and_caches_than_the_machine_has(replay):
    trace = "".join(alloc(0x1000 + 64 * i, 64, f"cache{i}", cpu=i % 100) for i in range(600))
    report = replay(trace, "zones=buddy")
    assert (report["machine"]["cpus"], len(report["trace"]["caches"])) == (64, 512)
    assert "100 CPUs" in report["warnings"] and "512 caches" in report["warnings"]
    assert (report["trace"]["live_objects_end"], report["policies"][0]["failures"]) == (600, 0)


def test_caches_are_told_apart_by_name_and_size(replay):
    trace = alloc(64, 24, "a") + alloc(128, 24, "a") + free(64) + alloc(192, 24, "a")
    trace += alloc(256, 32, "a") + alloc(320, 32, "RAW v6") + alloc(384, 99999, "too-large")
    assert [tuple(cache.values()) for cache in replay(trace)["trace"]["caches"]] == [
        ("a", 24, 3, 2),
        ("a", 32, 1, 1),
        ("RAW v6", 32, 1, 1),
    ]


def test_option_words(replay):
    report = replay(pages("alloc", 8), "mem=16MiB", "pcp=off", "zones=Best_Fit:75,buddy:25")
    assert report["machine"] == {"memory_bytes": 16 << 20, "cpus": 1, "page_caches": False}
    [policy] = report["policies"]
    assert (policy["policy"], policy["page_hit_rate"]) == ("best-fit:75,buddy:25", 0)


@pytest.mark.parametrize(
    "words, status, message",
    [
        (["--jsn"], 2, "unknown option --jsn"),
        (["--compact", "--no-hints"], 2, "no page is movable"),
        (["a", "b"], 2, "only one trace"),
        (["--html"], 2, "--html needs"),
        (["--html", "--json"], 2, "--html needs"),
        (["cpus=4"], 2, "mem=, pcp= and zones="),
        (["mem=lots"], 2, "mem"),
        (["mem=4K"], 1, "mem"),
        (["no/such\033file"], 1, "cannot open no/such?file: No such file"),
        (["."], 1, "Is a directory"),
    ],
)
def test_bad_arguments(words, status, message):
    result = run(SIM, "replay", *words, stdin=pages("alloc", 8))
    assert (result.returncode, result.stdout) == (status, "")
    assert message in result.stderr


def test_no_room_for_the_steps_or_the_report(sample, tmp_path):
    limited = 'ulimit -f 16; exec "$0" replay'
    result = run("sh", "-c", limited, SIM, stdin=sample, env={"TMPDIR": str(tmp_path)})
    assert result.returncode == 1 and "set TMPDIR" in result.stderr
    assert list(tmp_path.iterdir()) == []
    result = run("sh", "-c", '"$0" replay >/dev/full', SIM, stdin=pages("alloc", 8))
    assert result.returncode == 1 and "cannot write the report" in result.stderr


@pytest.mark.parametrize("on_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(on_terminal):
    ours, theirs = pty.openpty() if on_terminal else os.pipe()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": theirs}
    with subprocess.Popen([SIM, "replay", "--json"], **pipes) as process:
        half = free(0).encode() * 4096  # more than the pipe holds, so the reading has begun
        process.stdin.write(half)
        time.sleep(0.3)
        output, _ = process.communicate(half, timeout=60)
    os.write(theirs, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    assert json.loads(output)["trace"]["events"] == 8192
    progress = rb".*reading: \d+ events.*\r\033\[K" if on_terminal else b""
    assert re.fullmatch(progress + b"end", shown), shown


def test_memory_follows_what_is_live_at_ten_times_the_sample(sample, tmp_path):
    def without_huge_pages():  # with them, the peak would jump by 2 MiB at a time
        ctypes.CDLL(None).prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0)

    trace, page = tmp_path / "trace", tmp_path / "page"
    os.mkfifo(page)  # it holds the process at its end, while its own peak can still be read

    def peak_kib(times):
        trace.write_text(sample * times)
        # A machine this large costs only the pages that are touched.
        command = [SIM, "replay", trace, "mem=300M", "--html", page]
        options = {"stdout": subprocess.PIPE, "text": True, "preexec_fn": without_huge_pages}
        with subprocess.Popen(command, **options) as process:
            try:
                assert f"{29113 * times:,} events" in process.stdout.readline()
                status = Path(f"/proc/{process.pid}/status").read_text()
                assert page.read_text().endswith("</html>\n")
            finally:
                process.kill()
        return int(re.search(r"VmHWM:\s+(\d+)", status)[1])

    # Keeping even 4 bytes for each further event would take 1,023 KiB.
    assert peak_kib(10) - peak_kib(1) < 1000


@pytest.mark.slow
def test_work_is_linear_at_ten_times_the_sample(sample, tmp_path):
    def instructions(times):
        # Each copy has addresses of its own, so ten times as much is live.
        copies = (
            sample.replace("pfn=0x", f"pfn=0x{i}0").replace("=0xffff", f"=0xfff{i}")
            for i in range(times)
        )
        counter = ["valgrind", "--tool=cachegrind", "--cache-sim=no"]
        counter.append(f"--cachegrind-out-file={tmp_path}/counts")
        output = succeed(*counter, SIM, "replay", stdin="".join(copies))
        assert f"{29113 * times:,} events" in output
        return int((tmp_path / "counts").read_text().split("summary:")[1])

    assert instructions(10) < 11 * instructions(1)


def test_the_manual_shows_the_table_of_the_readmes_command():
    """Hartwood's own columns follow the allocator's tuning; `make replay-docs` refreshes them."""

    def steady(table):
        rows = [re.split(r"  +", line.strip()) for line in table.splitlines()]
        return [(row[0], len(row), row[-1]) for row in rows]

    command = refresh_docs.readme_command()
    shown = refresh_docs.SAMPLE.search(refresh_docs.MANUAL.read_text())
    assert shown["command"] == command
    words = command.split()
    assert words[0] == "build/hartwood-sim" and words[-2] == "--html"
    assert steady(succeed(SIM, *words[1:-2])) == steady(shown["table"])
