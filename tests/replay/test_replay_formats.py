"""The ways that a trace can be printed, saved and damaged."""

import bz2
import gzip
import lzma
import re

import pytest
from support import SIM, run

PREFIX = re.compile(r"^ *(\S+) +(\d+) (\[\d+\]) +([\d.]+): +kmem:(\w+): ", re.M)


@pytest.fixture(scope="module")
def excerpt(sample):
    return "".join(sample.splitlines(keepends=True)[:1500])


def steady(report):
    """All that does not depend on the clock."""
    policies = [{k: v for k, v in p.items() if not k.endswith("_ns")} for p in report["policies"]]
    return {**report, "policies": policies}


@pytest.fixture(scope="module")
def expected(replay, excerpt):
    return steady(replay(excerpt, "zones=buddy"))


def prefixed(template):
    return lambda text: PREFIX.sub(template, text)


def between_lines(extra):
    return lambda text: text.replace("\n", f"\n{extra}\n")


def as_ftrace(text):
    text = PREFIX.sub(r"  \1-\2   \3 d..1. \4: \5: ", text)
    text = re.sub(r"ptr=0xffff8e49", "ptr=00000000", text).replace("(nil)", "0" * 16)
    return "# tracer: nop\n#\n#   TASK-PID     CPU#  |||||  TIMESTAMP  FUNCTION\n" + text


FORMS = {
    "ftrace": as_ftrace,
    "ftrace with tgid": prefixed(r" <...>-\2  (   \2) \3 .... \4: \5: "),
    "ftrace with a counting clock": prefixed(r" \1-\2 (-------) \3 .... 1234567: \5: "),
    "trace-cmd": lambda t: "cpus=2\n" + PREFIX.sub(r" \1-\2 \3 \4: \5:     (f+0x55) ", t),
    "perf with pid, tid and period": prefixed(r"\1 \2/\2 \3 \4:      1 kmem:\5: "),
    "perf without times": prefixed(r"\3      kmem:\5: "),
    "decimal pfn": lambda t: re.sub(r"pfn=(\w+)", lambda m: f"pfn={int(m[1], 16)}", t),
    "bare pointers": lambda t: t.replace("=0xffff", "=ffff").replace("(nil)", "          (null)"),
    "_node events": lambda t: re.sub(r"kmem:(kmalloc|kmem_cache_alloc):", r"kmem:\1_node:", t),
    "mm_page_free_direct": lambda t: t.replace("mm_page_free:", "mm_page_free_direct:"),
    "batched frees": lambda t: re.sub(r"(.*mm_page_free)(:.*\n)", r"\1_batched\2\1\2", t),
    "task with spaces": prefixed(r"  Web Content 2 \2 \3 \4: kmem:\5: "),
    "task like a record": prefixed(r"[9] 1.0: kfree: \2 \3 \4: kmem:\5: "),
    "task like a header": prefixed(r"# of tasks \2 \3 \4: kmem:\5: "),
    "perf header": lambda t: "# ========\n# cmdline : perf record -e kmem:kfree: x\n#\n" + t,
    "title": lambda t: "My trace\n\n" + t,
    "other events": between_lines(
        "  sh 1 [007] 1.000000: sched:sched_switch: prev_comm=kfree: ptr=0x40\n"
        "  sh-1 [007] ..... 1.000000: tracing_mark_write: kfree: call_site=f ptr=40\n"
        "  sh-1 [007] ..... 1.000000: kfree <-vm_area_free\n"
        "  sh 1 [007] 1.000000: kmem:mm_page_alloc_zone_locked: page=0x1 pfn=0x1 order=0\n"
        "##### CPU 7 buffer started ####"
    ),
    "call chains": between_lines("\tffffffffbe23e32e kfree+0x22e ([kernel.kallsyms])\n\n => kfree"),
    "long line": lambda t: t.replace("\n", "\n# " + "ptr=1 " * 50000 + "\n", 1),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "no final newline": lambda t: t.rstrip(),
    "utf-8 with a mark": lambda t: t.encode("utf-8-sig"),
    "utf-16 with a mark": lambda t: t.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda t: t.encode("utf-16-be"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_changes_nothing(replay, excerpt, expected, form):
    trace = FORMS[form](excerpt)
    assert trace != excerpt
    assert steady(replay(trace, "zones=buddy")) == expected


@pytest.mark.parametrize(
    "notice",
    [
        "CPU:1 [LOST 312 EVENTS]",
        "CPU:0 [148307 EVENTS DROPPED]",
        "  perf 1 [000] 1.000000: PERF_RECORD_LOST lost 17",
        "Warning:\nProcessed 9 events and lost 2 chunks!\n\nCheck IO/CPU overload!",
    ],
)
def test_lost_events_are_mentioned_and_change_nothing(replay, excerpt, expected, notice):
    report = steady(replay(between_lines(notice)(excerpt), "zones=buddy"))
    assert report["warnings"].count("\n") == 1 and "events were lost" in report["warnings"]
    assert {**report, "warnings": ""} == expected


def test_without_names_there_is_a_cache_for_each_size(replay, excerpt, expected):
    report = replay(re.sub(r" name=\S+", "", excerpt))
    sizes = {cache["object_bytes"] for cache in expected["trace"]["caches"]}
    names = [cache["name"] for cache in report["trace"]["caches"]]
    assert sorted(names) == sorted(f"size-{size}" for size in sizes)
    assert {**report["trace"], "caches": 0} == {**expected["trace"], "caches": 0}


START = "  sh 1 [000] 1.000000: kmem:"


def test_events_with_no_memory_behind_them(replay):
    events = [
        "mm_page_alloc: page= (null) pfn=0 order=9",
        "mm_page_alloc: page=(nil) pfn=0xffffffffffffffff order=30",
        "kmalloc: call_site=f ptr=(nil) bytes_req=99999999999 bytes_alloc=0",
        "kmalloc: call_site=f ptr=0x10 bytes_req=0 bytes_alloc=0",
        "kfree: call_site=f ptr=0x10",
    ]
    report = replay("".join(f"{START}{event}\n" for event in events), checked=True)
    assert (report["trace"]["null_events"], report["warnings"]) == (5, "")
    assert [(p["peak_bytes"], p["failures"]) for p in report["policies"]] == [(0, 0)] * 3


@pytest.mark.parametrize(
    "line, cause",
    [
        (START + "kfree: call_site=f", "ptr= is missing"),
        (START + "kfree: call_site=f ptr=0xffzz", "ptr= is not an address"),
        (START + "kfree: call_site=f ptr=0x" + "f" * 17, "ptr= is not an address"),
        (START + "kfree: call_site=f ptr=(____ptrval____)", "hash-ptr"),
        (START + "kfree: call_site=f ptr=0x40" + START + "kfree: ptr=0x80", "run together"),
        (START + "kfree: call_site=f ptr=0x40 " + "x" * 70000, "longer than"),
        (START + "kmalloc: call_site=f ptr=0x40 bytes_req=40", "bytes_alloc= is missing"),
        (START + "kmalloc: ptr=0x40 bytes_req=-1 bytes_alloc=8", "bytes_req="),
        (START + "kmalloc: ptr=0x40 bytes_req=4294967304 bytes_alloc=8", "above 1 GiB"),
        (START + "mm_page_alloc: page=0x1 pfn=12ab order=0", "pfn="),
        (START + "mm_page_alloc: page=0x1 pfn=0x1 order=64", "above 18"),
        (START + "mm_page_free: page=0x1 pfn=0x1", "order="),
        (START + "mm_pa", "cut off"),
        ("  sh 1 1234.000000: kmem:kfree: call_site=f ptr=0x40", "no CPU column"),
        ("site=f ptr=0x40", "no event"),
        ("\0\033[2J rubbish", "not a line of a trace"),
    ],
    ids=lambda value: ascii(value[-30:]),
)
def test_damaged_line_is_reported_with_its_number(replay, excerpt, expected, line, cause):
    lines = excerpt.splitlines()
    report = steady(replay("\n".join([*lines[:41], line, *lines[41:]]), "zones=buddy"))
    assert re.fullmatch(f".*line 42 is damaged: .*{cause}.*\n", report["warnings"])
    assert report["trace"] == {**expected["trace"], "damaged_lines": 1}
    assert report["policies"] == expected["policies"]


def test_a_file_cut_at_any_byte_is_never_misread(replay):
    first = START + "kmalloc: ptr=0xffff8e49821fa000 bytes_req=64 bytes_alloc=64\n"
    last = START + "kfree: ptr=0xffff8e49821fa000"
    for length in range(3, len(last)):
        report = replay(first + last[:length], "zones=buddy")
        assert "line 2 is damaged" in report["warnings"], last[:length]
        assert report["trace"]["events"] == 1
    assert replay(first + last)["trace"]["live_objects_end"] == 0


def test_much_damage_is_summed_up(replay, excerpt):
    report = replay(excerpt + "rubbish\n" * 100)
    assert report["warnings"].count("\n") == 21 and "80 more lines" in report["warnings"]
    assert report["trace"]["damaged_lines"] == 100


@pytest.mark.parametrize(
    "contents, advice",
    [
        (b"", "perf record"),
        (b"# tracer: nop\n sh-1 [000] ..... 1.000000: sched_switch: a=1\n", "events/kmem/enable"),
        (b"\x7fELF\2\1\1" + bytes(99), "not text"),
        (b"PERFILE2h" + bytes(99), "perf script -i FILE | hartwood-sim replay -"),
        (b"\x17\x08Dtracing6\0", "trace-cmd report"),
        (lzma.compress(b"x"), "xz -dc FILE | hartwood-sim replay -"),
        (gzip.compress(b"x"), "gzip -dc"),
        (bz2.compress(b"x"), "bzip2 -dc"),
        (b"\x28\xb5\x2f\xfd", "zstd -dc"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_file_gets_advice(contents, advice):
    result = run(SIM, "replay", "-", stdin=contents)
    assert (result.returncode, result.stdout) == (1, "")
    assert advice in result.stderr
