"""Where a check could miss a mistake, or report one that nobody made."""

import re
import signal

import pytest
from support import BUILD, run, succeed

# Without addr2line a report costs next to nothing.
NO_TOOLS = {"PATH": "/nonexistent"}


def program(variant):
    return BUILD / variant / "hard-cases"


def test_asan_is_silent_while_cpus_ask_for_sizes_during_a_check():
    assert succeed(program("asan"), "sizes-during-checks") == ""


@pytest.mark.parametrize("what", ["page", "run", "object", "large"])
def test_a_debug_build_stops_two_frees_at_one_moment(what):
    """Every run must report; whether the two frees really overlap is up to the host."""
    for _ in range(50):
        result = run(program("debug"), f"{what}-at-once", env=NO_TOOLS)
        assert result.returncode == -signal.SIGABRT and "double free" in result.stderr, result


@pytest.mark.parametrize("variant", ["host", "debug"])
@pytest.mark.parametrize("name", ["data-like-a-free-mark", "null-free-in-a-constructor"])
def test_no_false_alarm(name, variant):
    assert succeed(program(variant), name) == ""


def test_a_write_that_jumps_the_red_zone_of_a_cached_object():
    result = run(program("debug"), "mark-of-a-cached-object")
    assert re.match(r"panic: mm: damaged free list .* of widget\n  allocated", result.stderr)


def test_leaks_beyond_the_table_are_summed_up():
    lines = succeed(program("debug"), "leaks-of-many-kinds", env=NO_TOOLS).splitlines()
    assert len(lines) == 66 and lines[-1] == "140 in all"
    assert re.fullmatch(r"mm: leak: \d+ bytes in 76 more, allocated at other places", lines[-2])
    assert re.search(r"allocated at \[<0x\w+>\] .*hard-cases\+0x\w+$", lines[0])


def test_a_normal_build_lists_no_leaks():
    assert succeed(program("host"), "leaks-of-many-kinds") == "0 in all\n"
