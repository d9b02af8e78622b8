"""How long each public call keeps interrupts off, by a count of basic blocks."""

import re

import pytest
from support import BUILD, ROOT, run


@pytest.fixture(scope="module")
def measured():
    return run(BUILD / "latency/latency", timeout=300)


def calls_in(output):
    """By name: the longest stretches without a pause and with one, each on both machines."""
    rows = re.findall(r"^(mm_\w+)((?: +\d+){4})$", output, re.M)
    return {name: [int(word) for word in counts.split()] for name, counts in rows}


def test_interrupts_are_off_for_a_bounded_time(measured):
    assert measured.returncode == 0 and measured.stdout.endswith("RESULT: PASS\n"), measured.stderr
    assert min(calls_in(measured.stdout)["mm_alloc_pages"]) > 500, "the counter does not count"


def test_each_public_call_is_bounded_or_is_named_as_linear(measured):
    headers = "".join(path.read_text() for path in ROOT.glob("mm/include/hartwood/*.h"))
    declared = set(re.findall(r"^(?!typedef|static)\w[\w ]* \**(mm_\w+)\(", headers, re.M))
    linear = re.search(r"^linear: (.*)", measured.stdout, re.M)[1].split()
    assert declared == {*calls_in(measured.stdout), *linear}


def test_frees_and_trims_never_pause(measured):
    calls = calls_in(measured.stdout)
    for name in "free_pages free_page_batch page_put kfree cache_free trim estimate_free_pages".split():
        assert calls[f"mm_{name}"][2:] == [0, 0], name
