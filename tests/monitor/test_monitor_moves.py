"""Mobility, compaction, and memory that comes and goes, from the monitor."""

import re

import pytest
from monitor.test_monitor import Session, address, piped
from support import BUILD, fixed_addresses, succeed

BOTH = pytest.mark.parametrize("place", ["host", "qemu"])
MIB = 1 << 20


def blocks(ask):
    """Summed over the zones: unmovable, movable, reclaimable, free."""
    rows = [map(int, line.split()[-4:]) for line in ask("pagetypeinfo").splitlines()[1:-1]]
    return [sum(column) for column in zip(*rows)]


def mobility(ask, what):
    return re.search(r"mobility from .*\n    (.*)", ask(f"map {what}"))[1]


def span(reply):
    return tuple(int(n, 16) for n in re.search(r"\[(0x\w+), (0x\w+)\)", reply).groups())


def end(ask, place):
    assert ask("check") == "check: every invariant holds\n"
    result = ask.finish("quit\r")
    assert result.status == 0 and (place == "host" or result.passed())


@BOTH
def test_compaction_frees_blocks_and_keeps_the_contents(place):
    with Session(place) as ask:
        ask("alloc")
        ask("alloc reclaimable zone=0")
        for _ in range(16):
            ask("vmalloc 512K")
        assert [mobility(ask, f"#{n}") for n in (1, 2, 3)] == ["U", "E", "M"]
        for number in range(3, 19):
            if number % 4:
                assert ask(f"vfree #{number}").startswith(f"freed #{number}: 128 movable pages")
        ask("drain")
        before = blocks(ask)
        assert before[1] >= 4 and before[2] == 1
        assert ask("compact 1").startswith("freed 1 block of 2 MiB by moving")
        won = 1 + int(re.match(r"freed (\d+)", ask("compact"))[1])
        after = blocks(ask)
        assert won >= 2 and after[3] == before[3] + won and after[1] <= 2
        assert ask("compact").startswith("freed 0 blocks of 2 MiB by moving 0 pages")
        end(ask, place)


@BOTH
def test_memory_comes_and_goes_under_the_stress(place):
    with Session(place, "mem=32M") as ask:
        ask("drain")
        before = ask.meminfo()
        assert span(ask("memory"))[0] == 0x82000000
        assert ask("stress on").startswith("stress: on")
        assert ask("memory add 8M") == "added [0x82000000, 0x82800000), 8 MiB\n"
        assert span(ask("memory"))[0] == 0x82800000

        for number in 1, 2, 3:
            area = address(ask("vmalloc 64K"))
            start, stop = span(ask(f"memory off 256K #{number}"))
            assert start <= area < stop == start + 256 * 1024
            assert not start <= address(ask("held").splitlines()[-1]) < stop
        highest = span(ask("memory off 2M"))
        assert highest[1] - highest[0] == 2 * MIB and ask("memory").count("off [") == 4
        other = next(hart for hart, row in ask.harts().items() if row[0] == "on")
        assert ask(f"alloc hart={other}").startswith("#4") and "offline" in ask(f"hart {other} off")
        assert span(ask(f"memory on {highest[0] + 5}")) == highest
        assert ask("memory on").count("put back") == 3
        assert re.fullmatch(r"stress: passed after \d+ steps\n", ask("stress off"))
        assert ask("check") == "check: every invariant holds\n"

        for command in "vfree all", "free all", "drain":
            ask(command)
        after = ask.meminfo()
        grown = {name: after[name] - before[name] for name in after}
        assert grown["MemFree"] == grown["MemTotal"] > 8000
        assert 0 <= 8192 - grown["MemTotal"] - grown["Metadata"] <= 4
        end(ask, place)


@BOTH
def test_areas_still_move_after_tests_that_bring_a_mover_of_their_own(place):
    with Session(place, "seconds=1") as ask:
        ask("vmalloc 2")
        assert ask("stress").endswith("stress: passed\n")
        assert "the allocator moved 1 page" in ask("memory off 1 #1")
        end(ask, place)


def test_a_huge_mapping_moves_out_and_all_that_mem_held_back_comes_in():
    with Session("qemu", "mem=32M") as ask:
        reply = ask("vmalloc 4100K")
        assert "1025 movable pages" in reply and "1024 of them in 2 MiB mappings" in reply
        assert span(ask("memory off 2M #1")) == (address(reply), address(reply) + 2 * MIB)
        assert address(ask("held")) != address(reply) and "1024 of them" in ask("held")
        added = [span(line) for line in ask("memory add").splitlines()]
        assert added == [(0x82000000, 0x84000000)]
        assert "no memory is spare" in ask("memory add")
        end(ask, "qemu")


@BOTH
def test_a_block_moves_as_one_run_and_then_piece_by_piece(place):
    with Session(place) as ask:
        old = address(ask("alloc 24 movable"))
        assert "the allocator moved 24 pages" in ask(f"memory off 1 {old + 0x5000:#x}")
        new = address(ask("held"))
        assert new != old and "kept #2: 19 movable pages" in ask(f"free {new + 0x3000:#x} 2")
        assert "the allocator moved 19 pages" in ask("memory off 1 #2")
        ask("free #2 4")
        assert "the allocator moved 15 pages" in ask("memory off 1 #2")
        assert address(ask("held")) == new
        end(ask, place)


@BOTH
def test_a_lent_range_takes_only_movable_pages(place):
    with Session(place, "zones=buddy") as ask:
        assert span(ask("memory lend 32M 0x81000000")) == (0x81000000, 0x83000000)
        assert "no free block" in ask("alloc 32M") and ask.meminfo()["Failures"] == 1
        assert "movable pages" in ask("vmalloc 40M")
        assert "some are lent" in ask("stress")
        ask("vfree all")
        assert ask("stress load=files calls=3000").endswith("stress: passed\n")
        assert span(ask("memory off 32M 0x81000000")) == (0x81000000, 0x83000000)
        end(ask, place)


MISTAKES = {
    "alloc 513 movable": "512 pages at most",
    "alloc movable reclaimable": "not both",
    "memory lend 2M": "usage",
    "memory lend 1M 0x81000000": "whole, aligned 2 MiB blocks",
    "memory lend 2M 0x81000001": "not the start of a page",
    "memory lend 2M 0": "not all in the allocator's memory",
    "trim sideways": "on or off",
    "compact 0": "not a number of 2 MiB blocks",
    "compact x": "not a number of 2 MiB blocks",
    "memory sideways": "usage",
    "memory off": "usage",
    "memory off 0": "not a number of pages",
    "memory off 1T": "is free",
    "memory off 0xffffffffffffffff": "is free",
    "memory off 1 #1": "0 slab and 1 allocated pages, and not all can move",
    "memory off 1 #9": "you do not hold",
    "memory off 2 0": "2 of those pages are reserved",
    "memory off 2 0xfffffffffffff000": "2 of those pages are reserved",
    "memory off 1 0x81000001": "not the start of a page",
    "memory on": "no memory is off",
    "memory on 0x81000000": "no memory is off there",
    "memory add 1T": "is spare",
    "memory add 1": "too small",
    "vmalloc 1T": "too few pages",
    "vmalloc 0xffffffffffffffff": "too few pages",
    "vmalloc reclaimable": "not a number of pages",
    "vfree #1": "came from alloc; use free",
    "free #2": "came from vmalloc; use vfree",
    "kfree #2": "came from vmalloc; use vfree",
    "stress off": "off already",
}


@BOTH
def test_mistakes_get_a_message_and_change_nothing(place):
    views = ["held", "memory"]
    replies = piped("alloc", "vmalloc 3", *views, *MISTAKES, *views, options="mem=64M", place=place)
    for (mistake, cause), reply in zip(MISTAKES.items(), replies[4:]):
        assert reply.startswith("error: ") and cause in reply, mistake
    assert replies[2:4] == replies[-2:]


def test_moves_under_the_stress_and_thread_sanitizer():
    script = "stress on\nvmalloc 1M\nmemory add 4M\n" + "memory off 1M #1\ncompact\nmemory on\n" * 8
    command = [*fixed_addresses(), BUILD / "tsan-gcc/hartwood-sim"]
    output = succeed(*command, "monitor", "mem=16M", stdin=script + "check\n")
    assert "the allocator moved" in output and "stress: passed" in output
