"""Commits each kind of misuse with crash=KIND, and checks every part of the report."""

import re
import signal
from typing import NamedTuple

import pytest
from kernel.booting import boot
from misuse.reports import events, expand, leaks, misused_address
from support import BUILD, ROOT, run


class Kind(NamedTuple):
    message: str  # a pattern, in which @ is the misused address
    # What DEBUG=1 adds: for each event, the call on the line that its place names.
    allocated: str = ""
    freed: str = ""
    found: str = ""


def bad_page(action, why):
    return rf"mm: bad {action} of page @ \(pfn 0x[0-9a-f]+\): {why}"


def bad_byte(mistake, owner, offset, expected):
    return (
        rf"mm: {mistake}: @ of {owner}\n"
        rf"  byte @{offset:+} \(offset {offset}\) is 0x41 and should be {expected}"
    )


PAGES, FREE_PAGES = "mm_alloc_pages(", "mm_free_pages("
KMALLOC, KFREE = "mm_kmalloc(", "mm_kfree("
CACHE_ALLOC, CACHE_FREE = "mm_cache_alloc(", "mm_cache_free("

ALREADY_FREE = r"it is already free \(double free\)"
PAGE_TWICE = Kind(bad_page("free", ALREADY_FREE), PAGES, FREE_PAGES, FREE_PAGES)
DOUBLE_FREE = "mm: double free[^:]*: object @ of "
NOT_KMALLOC = "mm: bad pointer @, not returned by kmalloc: "
NOT_CACHE = "mm: bad pointer @, not returned by cache "
NO_OBJECT = r"its page holds no object \(double free"

EVERY_BUILD = {
    "page-twice": PAGE_TWICE,
    "page-twice-drained": PAGE_TWICE,
    "page-twice-remote": PAGE_TWICE,
    "run-twice": PAGE_TWICE,
    "run-overlap": PAGE_TWICE,
    "huge-twice": PAGE_TWICE,
    "run-past-end": Kind(r"mm: bad free of \d+ pages at @ .*: they run past the end of memory"),
    "page-reserved": Kind(bad_page("free", "it is reserved"), found=FREE_PAGES),
    "page-of-slab": Kind(bad_page("free", "it holds objects"), KMALLOC, found=FREE_PAGES),
    "page-by-address": Kind("mm: @ is not a page descriptor"),
    "page-shared": Kind(bad_page("free", "it has other references"), PAGES, found=FREE_PAGES),
    "page-get-free": Kind(bad_page("mm_page_get", ALREADY_FREE), PAGES, FREE_PAGES, "mm_page_get("),
    "page-put-twice": Kind(bad_page("free", ALREADY_FREE), PAGES, "mm_page_put(", "mm_page_put("),
    "page-get-overflow": Kind("mm: page @ has too many references"),
    "object-twice": Kind(DOUBLE_FREE + "kmalloc-64", KMALLOC, KFREE, KFREE),
    "object-twice-apart": Kind(DOUBLE_FREE + "kmalloc-2048", KMALLOC, KFREE, KFREE),
    "object-twice-drained": Kind(DOUBLE_FREE + "inode", CACHE_ALLOC, CACHE_FREE, CACHE_FREE),
    "object-twice-slab-gone": Kind(
        NOT_CACHE + "inode: " + NO_OBJECT, CACHE_ALLOC, "mm_drain(", CACHE_FREE
    ),
    "object-twice-remote": Kind(DOUBLE_FREE + "kmalloc-64", KMALLOC, KFREE, KFREE),
    "large-twice": Kind(NOT_KMALLOC + NO_OBJECT, KMALLOC, KFREE, KFREE),
    "realloc-freed": Kind(DOUBLE_FREE + "kmalloc-64", KMALLOC, KFREE, "mm_krealloc("),
    "size-of-freed": Kind(DOUBLE_FREE + "kmalloc-64", KMALLOC, KFREE, "mm_ksize("),
    "pointer-foreign": Kind(NOT_KMALLOC + "it is outside the allocator's memory", found=KFREE),
    "pointer-to-page": Kind(NOT_KMALLOC + ".*a page pointer", PAGES, found=KFREE),
    "pointer-interior": Kind(
        NOT_KMALLOC + "it points 16 bytes inside object @-16 of kmalloc-64", KMALLOC, found=KFREE
    ),
    "pointer-in-large": Kind(
        NOT_KMALLOC + "it points 8192 bytes inside object @-8192 of kmalloc-large",
        KMALLOC,
        found=KFREE,
    ),
    "pointer-unused": Kind("mm: .*a pointer never returned: object @ of inode", found=CACHE_FREE),
    "pointer-past-slab": Kind(
        NOT_CACHE + "buffer: it points between the objects of buffer", found=CACHE_FREE
    ),
    "wrong-cache": Kind(
        NOT_CACHE + "dentry: wrong cache, it belongs to inode", CACHE_ALLOC, found=CACHE_FREE
    ),
    "wrong-cache-kfree": Kind(
        NOT_KMALLOC + "wrong cache, it belongs to inode", CACHE_ALLOC, found=KFREE
    ),
    "wrong-cache-large": Kind(
        NOT_CACHE + "inode: wrong cache, it belongs to kmalloc-large", KMALLOC, found=CACHE_FREE
    ),
    "cache-destroy-twice": Kind("mm: @ is not a cache, or was already destroyed"),
    "constructor-allocates": Kind("allocator called from a constructor"),
    "constructor-zeroed": Kind("mm: MM_ZERO would undo the constructor of cache inode"),
    "free-list": Kind(
        "mm: damaged free list .*: object @ of inode", CACHE_ALLOC, CACHE_FREE, CACHE_ALLOC
    ),
    "object-twice-cleared": Kind(
        "mm: (damaged free list .*|double free): object @ of kmalloc-64", KMALLOC, KFREE, KFREE
    ),
    "object-movable": Kind("mm: bad flags: an object cannot be MM_MOVABLE"),
    "page-both-hints": Kind("mm: bad flags: MM_MOVABLE and MM_RECLAIMABLE exclude each other"),
    "page-owner-free": Kind(
        bad_page("mm_page_set_owner", ALREADY_FREE), PAGES, FREE_PAGES, "mm_page_set_owner("
    ),
    "page-owner-tail": Kind(
        bad_page("mm_page_set_owner", "it is part of a run"), PAGES, "", "mm_page_set_owner("
    ),
    "page-twice-wrapped": Kind(
        bad_page("free", ALREADY_FREE), "wrapped_alloc(", "wrapped_free(", "wrapped_free("
    ),
    "lock-twice": Kind("lock outer: taken recursively by cpu 0"),
}

RED_ZONE, AFTER_FREE = "red zone overwritten", "write after free"

DEBUG_ONLY = {
    "object-overflow": Kind(bad_byte(RED_ZONE, "kmalloc-64", 50, "0xbb"), KMALLOC, found=KFREE),
    "object-underflow": Kind(bad_byte(RED_ZONE, "kmalloc-64", -1, "0xbb"), KMALLOC, found=KFREE),
    "large-overflow": Kind(bad_byte(RED_ZONE, "kmalloc-large", 8192, "0xbb"), KMALLOC, found=KFREE),
    "object-after-free": Kind(
        bad_byte(AFTER_FREE, "kmalloc-64", 20, "0x6b"), KMALLOC, KFREE, KMALLOC
    ),
    "object-after-last-free": Kind(
        bad_byte(AFTER_FREE, "inode", 63, "0x6b"), CACHE_ALLOC, CACHE_FREE, "mm_cache_destroy("
    ),
    "page-after-free": Kind(
        bad_byte(AFTER_FREE, "the free pages", 4095, "0x6b"), PAGES, FREE_PAGES, PAGES
    ),
    "object-stale": Kind(DOUBLE_FREE + "kmalloc-64", KMALLOC, KFREE, KFREE),
    "page-stale": PAGE_TWICE,
    "leaks": Kind(r"\d+ objects, pages and caches are still allocated"),
    "lock-stranger": Kind("lock outer: released by cpu 0, but held by cpu 1"),
    "lock-not-held": Kind("lock outer: released by cpu 0, but not held"),
    "lock-order": Kind(r"lock outer \(rank 10\): taken out of order, after inner \(rank 11\)"),
    "lock-in-constructor": Kind("lock outer .*: taken out of order, inside the allocator"),
    "lock-too-many": Kind("lock nested: cpu 0 already holds 8 locks"),
    "lock-interrupts-on": Kind("lock outer: taken with interrupts on"),
    "unlock-interrupts-on": Kind("lock outer: released with interrupts on"),
}

KINDS = EVERY_BUILD | DEBUG_ONLY


def commit(name, variant, *options):
    """The output of a run on the host, which must end in a panic."""
    result = run(BUILD / variant / "hartwood-sim", f"crash={name}", *options, timeout=30)
    assert result.returncode == -signal.SIGABRT, result.stdout + result.stderr
    return result.stdout + result.stderr


def check_message(name, text):
    message = expand(KINDS[name].message, misused_address(text))
    assert re.search(rf"^panic: (hart \d+ \(cpu 0\): )?{message}", text, re.M), text


def check_places(name, text):
    calls = {what: call for what, call in KINDS[name]._asdict().items() if call}
    del calls["message"]
    reported = events(text)
    assert list(reported) == list(calls), text
    own_lines = []
    for what, (cpu, place) in reported.items():
        assert calls[what] in place.code, text
        if what == "freed" and name.endswith("-remote"):
            assert cpu == 1 and place.function.endswith("_job"), text
        else:
            assert (cpu, place.function) == (0, name.replace("-", "_")), text
            own_lines.append(place.line)
    # The first free and the second are the same call on different lines.
    assert own_lines == sorted(own_lines), text
    assert "freed" not in reported or reported["freed"][1] != reported["found"][1], text


def check_leaks(text):
    listed = leaks(text)
    assert [size for size, *_ in listed] == sorted((size for size, *_ in listed), reverse=True)
    own = [leak for leak in listed if leak[3].function == "leaks"]
    expected = [
        (20480, 5, "pages", "mm_alloc_pages(5,"),
        (12000, 1, "kmalloc-large", "mm_kmalloc(12000,"),
        (4096, 1, "caches", "mm_cache_create("),
        (300, 3, "kmalloc-112", "mm_kmalloc(100,"),
        (112, 1, "kmalloc-112", "mm_kmalloc(112,"),
        (64, 1, "inode", CACHE_ALLOC),
    ]
    assert [leak[:3] for leak in own] == [leak[:3] for leak in expected], text
    assert all(call in place.code for (*_, place), (*_, call) in zip(own, expected)), text


@pytest.mark.parametrize("name", EVERY_BUILD)
def test_a_normal_build_names_the_address_and_the_mistake(name):
    text = commit(name, "host")
    check_message(name, text)
    assert "[<" not in text


@pytest.mark.parametrize("name", KINDS)
def test_a_debug_build_adds_the_cpus_and_places(name):
    text = commit(name, "debug")
    check_message(name, text)
    check_places(name, text)


@pytest.mark.parametrize(
    "options", ["zones=first-fit", "zones=best-fit pcp=off", "zones=buddy pcp=off", "nodes=4"]
)
def test_a_double_free_is_stopped_on_any_machine(options):
    for name in (name for name in EVERY_BUILD if "-twice" in name):
        check_message(name, commit(name, "host", *options.split()))


def test_leaks_are_listed_by_call_site_largest_first():
    text = commit("leaks", "debug")
    check_leaks(text)
    assert "panic: 12 objects" in text


def test_a_debug_build_is_sure_of_a_double_free():
    assert "mm: double free: object" in commit("object-twice", "debug")


def test_a_mistake_that_goes_unnoticed_is_a_failure():
    result = run(BUILD / "host/hartwood-sim", "crash=object-overflow")
    assert result.returncode == 1 and "crash=object-overflow went unnoticed" in result.stderr


def test_an_unknown_kind_is_refused():
    result = run(BUILD / "host/hartwood-sim", "crash=nonsense")
    assert result.returncode == 2 and "docs/debugging.md" in result.stderr


def test_a_mistake_of_two_cpus_says_so_on_one():
    assert "takes two CPUs" in commit("page-twice-remote", "host", "cpus=1")


def test_every_kind_is_tested_and_documented():
    sources = "".join(path.read_text() for path in ROOT.glob("tests/suite/misuse_*.c"))
    assert set(re.findall(r'^    \{"([\w-]+)", \w+\},', sources, re.M)) == set(KINDS)
    manual = (ROOT / "docs/debugging.md").read_text()
    assert [name for name in KINDS if f"`{name}`" not in manual] == []


def check_in_kernel(name, debug):
    text = boot(f"crash={name}", smp=2, debug=debug).failed().text
    check_message(name, text)
    if debug:
        check_places(name, text)
    if name == "leaks":
        check_leaks(text)


def quick_if(names, *quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize(
    "name",
    quick_if(EVERY_BUILD, "page-twice", "page-reserved", "object-twice", "pointer-foreign"),
)
def test_the_normal_kernel_reports(name):
    check_in_kernel(name, debug=False)


@pytest.mark.parametrize(
    "name",
    quick_if(
        KINDS,
        "object-twice-remote",
        "object-overflow",
        "page-after-free",
        "leaks",
        "lock-stranger",
        "lock-interrupts-on",
    ),
)
def test_the_debug_kernel_reports(name):
    check_in_kernel(name, debug=True)
