"""The ways that a trace can be printed, saved and damaged."""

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
    "trace-cmd with time differences": prefixed(r" \1-\2 \3 \4: (+17)   \5:   "),
    "trace-cmd with an instance and flags": prefixed(r"inst:   \1-\2 \3 d..1. \4: \5:   "),
    "perf with two times and an address": prefixed(r"\1 \2 \3 \4: 0.000003: 1 ffff81 kmem:\5: "),
    "ftrace's latency layout": lambda t: re.sub(
        r"\[00(\d)\]", r"\1d..1.", PREFIX.sub(r" \1-\2   \3   12us+: \5: ", t)
    ),
    "frames without a file": between_lines(
        "\tffffffff81000010 kfree\n\t    7f0000001000 [unknown]\n\t       0 [unknown]\n"
        "        ffffffff81000010\n  slub.c:4512\n\t  401000 ns::f(int, char)\n"
    ),
    "a header that lost nothing": lambda t: "# entries-in-buffer/entries-written: 8/8  #P:2\n" + t,
    "grep's colours": lambda t: re.sub("kmem|ptr", "\033[01;31m\033[K\\g<0>\033[m\033[K", t),
    "cr": lambda t: t.replace("\n", "\r"),
    "cr cr lf": lambda t: t.replace("\n", "\r\r\n"),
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
        "  sh-1 [007] ..... 1.000000: kfree <-vm_area_free\n"
        "  sh 1 [007] 1.000000: kmem:mm_page_alloc_zone_locked: page=0x1 pfn=0x1 order=0\n"
        "  sh-1 [007] 1.000000: (+3) bprint: f: kfree: call_site=f ptr=40\n"
        "  sh 1 [007] 1.000000: PERF_RECORD_MMAP2 1/1: [0x1000(0x1000) @ 0]: r-xp /bin/sh"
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
    "notice, lost",
    [
        ("CPU:1 [LOST 312 EVENTS]\nCPU:0 [LOST 8 EVENTS]", 320),
        ("CPU:1 [LOST EVENTS]", 1),
        ("CPU:0 [148307 EVENTS DROPPED]", 148307),
        ("CPU:0 [EVENTS DROPPED]", 1),
        ("  perf 1 [000] 1.000000: PERF_RECORD_LOST lost 17", 17),
        ("Warning:\nProcessed 9 events and lost 2 chunks!\n\nCheck IO/CPU overload!", 1),
        ("# entries-in-buffer/entries-written: 8/912345   #P:2", 912337),
        ("# entries-in-buffer/entries-written: 8/20 #P:2\n##### CPU 0 buffer started ####", 12),
        ("##### CPU 0 buffer started ####", 1),
        ("# latency: 0 us, #8/50, CPU#1 | (M:desktop VP:0, KP:0, SP:0 HP:0 #P:2)", 42),
        (f"CPU:1 [LOST {2**64 - 1} EVENTS]\nCPU:1 [LOST 1 EVENTS]", 2**53),
    ],
)
def test_lost_events_are_counted_and_change_nothing(replay, excerpt, expected, notice, lost):
    report = steady(replay(excerpt.replace("\n", f"\n{notice}\n", 1), "zones=buddy"))
    assert re.fullmatch(f".*events were lost, at least {lost};.*buffer_size_kb.*\n", report["warnings"])
    assert report["trace"] == {**expected["trace"], "lost_events": lost}
    assert report["policies"] == expected["policies"]


@pytest.mark.parametrize(
    "template",
    [
        r"  \1 \2  \4: kmem:\5: ",
        r"  \1 \2 [-01] \4: kmem:\5: ",
        r"\4: kmem:\5: ",
        r"sh 1 1.0: \5: ",
        r"\1 kmem:\5: ",
        r"kmem:\5: ",
        r"\5: ",
    ],
)
def test_without_a_cpu_column_one_cpu_runs_everything(replay, excerpt, template):
    one_cpu = steady(replay(excerpt.replace("[001]", "[000]"), "zones=buddy"))
    others = "sched:sched_switch: a=1\nmm_page_free_batched: pfn=0x8 order=0\n"
    report = steady(replay(PREFIX.sub(template, excerpt) + others, "zones=buddy"))
    assert re.fullmatch(".*no CPU column.*one CPU\n", report["warnings"])
    assert report["trace"] == {**one_cpu["trace"], "events_without_cpu": 1500}
    assert report["policies"] == one_cpu["policies"]


def with_frames_as(trace, spell):
    def fields(match):
        number = spell(int(match[1], 16))
        return f"page={0xFFFFEA0000000000 + number:#x} pfn={number}"

    return re.sub(r"page=\S+ pfn=(\w+)", fields, trace)


@pytest.mark.parametrize("size", [56, 64, 80])
def test_frame_numbers_that_count_bytes_of_descriptors(replay, excerpt, expected, size):
    report = steady(replay(with_frames_as(excerpt, lambda pfn: pfn * size), "zones=buddy"))
    assert re.fullmatch(f".*byte offset.*old trace-cmd.*divided by {size}\n", report["warnings"])
    assert report["trace"] == {**expected["trace"], "descriptor_bytes": size}
    assert (report["policies"], report["linux"]) == (expected["policies"], expected["linux"])


def test_true_frame_numbers_beside_the_same_wrong_page_are_left_alone(replay, excerpt, expected):
    assert steady(replay(with_frames_as(excerpt, lambda pfn: pfn), "zones=buddy")) == expected


@pytest.mark.parametrize("size", [56, 64])
@pytest.mark.parametrize("times", [1, 4000])  # the second goes on after the size is decided
def test_a_block_in_bytes_is_freed_page_by_page(replay, size, times):
    lines = [f"{START}mm_page_alloc: page=0 pfn=0x400 order=2\n"]
    lines += [f"{START}mm_page_free: page=0 pfn={0x400 + i:#x} order=0\n" for i in range(4)]
    report = replay(with_frames_as("".join(lines), lambda pfn: pfn * size) * times, checked=True)
    assert (report["trace"]["live_pages_end"], report["policies"][0]["unmatched_frees"]) == (0, 0)
    assert report["linux"]["mentioned_bytes"] == 4 * 4096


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
    assert {(p["peak_bytes"], p["failures"]) for p in report["policies"]} == {(0, 0)}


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
        ("  sh 1 [70000] 1.000000: kmem:kfree: call_site=f ptr=0x40", "above 65535"),
        ("  sh 1 [000] 1.000000: kfree call_site=f ptr=0x40", "no event"),
        ("     cc1  4242 [00", "not a line of a trace"),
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


@pytest.mark.parametrize("end", ["\r", "\r\n", "\r\r\n"])
def test_lines_are_numbered_alike_with_any_ending(replay, excerpt, end):
    lines = excerpt.splitlines()
    assert "line 1202 is" in replay(end.join([*lines[:1200], "", "rubbish", *lines[1200:]]))["warnings"]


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
    "line, cause",
    [
        ("sh,1,0,1.0,kmalloc,0xffff8e49821fa000,64", "followed by a colon"),
        ("  sh-1 [000] ..... 1.000000: kfree <-vm_area_free", "followed by a colon"),
        ('{"name": "kmem:mm_page_alloc", "pfn": 8}', "followed by a colon"),
        ("  sh 1 [000] 1.000000: kmem:mm_page_alloc: [FAILED TO PARSE]", "pfn= is missing"),
        ("  sh 1 [000] 1.000000: call_site=f ptr=0x40", "fields but no event"),
    ],
)
def test_an_unreadable_form_is_shown(line, cause):
    result = run(SIM, "replay", stdin=f"# perf record -e kmem:kfree\ntitle\n{line}\033\n{line} 2\n")
    assert (result.returncode, result.stdout) == (1, "")
    assert re.search(f"line 3, where .*{cause}.*:\n  {re.escape(line)}\\?\n.*expected", result.stderr)
    assert "as root" not in result.stderr
    examples = "\n".join(result.stderr.splitlines()[-2:])
    assert run(SIM, "replay", stdin=examples).stdout.startswith("standard input: 2 events")
