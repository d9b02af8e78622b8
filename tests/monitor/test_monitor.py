"""The monitor's commands, on the host and through the serial port in QEMU."""

import re
from collections import Counter

import pytest
from kernel.booting import Machine
from support import BUILD, BUILD_AS_GIVEN, SIM, make, run, succeed

PROMPT = "hartwood> "


class Session(Machine):
    """The monitor on the host or in QEMU. Calling it types a command and returns the reply."""

    def __init__(self, place, options="", **settings):
        if place == "qemu":
            super().__init__(f"run=monitor {options}", smp=3, mem="64M", **settings)
        else:
            self.start([SIM, "monitor", "cpus=3", "mem=64M", *options.split()], {}, 240)

    def __enter__(self):
        self.expect(PROMPT)
        return self

    def __call__(self, command):
        self.send(command + "\r")
        return self.expect("\n" + PROMPT).split("\n", 1)[1][: -len(PROMPT)]

    def meminfo(self):
        return {name: int(kb) for name, kb in re.findall(r"(\w+): +(\d+)", self("meminfo"))}

    def harts(self):
        """By hart id: its state, then its rows for pages and for objects."""
        rows = [line.split() for line in self("harts").splitlines()[1:]]
        return {int(a[0]): (a[2], a[4:], b[1:]) for a, b in zip(rows[::2], rows[1::2])}

    def blocks(self, zone):
        return [int(n) for n in self("buddyinfo").splitlines()[1 + zone].split()[5:]]


def address(reply):
    return int(re.match(r"#\d+: .* at (0x\w+)", reply)[1], 16)


def piped(*commands, options="", place="host"):
    """The reply to each command, from the debug build, whose checks are the strictest.

    BOOT in a command stands for the boot hart, which the firmware picks at random.
    """
    script = "".join(command + "\n" for command in commands)
    if place == "qemu":
        with Machine(f"run=monitor {options}", debug=True) as kernel:
            hart = kernel.expect(r"on hart \d+,").split()[-1].rstrip(",")
            output = kernel.finish(script.replace("BOOT", hart)).passed().text
    else:
        script = script.replace("BOOT", "0")
        output = succeed(BUILD / "debug/hartwood-sim", "monitor", *options.split(), stdin=script)
    return [part.split("\n", 1)[1] for part in output.split(PROMPT)[1:]][: len(commands)]


@pytest.mark.parametrize("place", ["host", "qemu"])
def test_figures_follow_what_is_allocated(place):
    with Session(place, "seconds=1") as ask:
        ask("drain")
        before, harts = ask.meminfo(), ask.harts()
        first, second = [hart for hart in harts if harts[hart][0] == "on"]
        assert before["MemTotal"] == before["MemFree"] + before["Slab"] + before["Allocated"]
        assert 4 * sum(map(int, re.findall(r"managed +(\d+)", ask("zoneinfo")))) == before["MemTotal"]

        def zone_free():
            return [int(n) for n in re.findall(r"pages free +(\d+)", ask("zoneinfo"))]

        free = zone_free()
        start_pfn = int(re.findall(r"start_pfn: +(\d+)", ask("zoneinfo"))[2])
        drawn = int(re.search(r"(\d+) allocated", ask("map 2"))[1])
        assert address(ask(f"alloc 300 zone=first-fit hart={first}")) >> 12 >= start_pfn
        assert zone_free() == [free[0], free[1], free[2] - 300]
        assert f" {drawn + 300} allocated" in ask("map 2")
        assert ask.meminfo()["MemFree"] == before["MemFree"] - 1200
        assert ask.meminfo()["Allocated"] == before["Allocated"] + 1200

        def active():
            return int(re.search(r"^kmalloc-2048 +(\d+)", ask("slabinfo"), re.M)[1])

        objects, counted = active(), int(ask.harts()[second][2][0])
        addresses = {address(ask(f"kmalloc 2K hart={second}")) for _ in range(5)}
        assert len(addresses) == 5 and all(each % 2048 == 0 for each in addresses)
        assert active() == objects + 5 and int(ask.harts()[second][2][0]) == counted + 5
        assert "2048 bytes" in ask(f"kfree {addresses.pop():#x} hart={first}")
        assert active() == objects + 4

        ask(f"alloc hart={second}")
        assert int(ask.harts()[second][1][4]) > 0
        assert f"hart {second} is offline" in ask(f"hart {second} off")
        state, pages, objects_row = ask.harts()[second]
        assert (state, pages[4], objects_row[4]) == ("off", "0", "0")
        assert ask(f"alloc hart={second}").startswith(f"error: hart {second} is offline")

        held = ask("held")
        assert ask("stress").endswith("stress: passed\n") and ask("held") == held
        assert int(re.search(r"zone 0 buddy +(\d+)", ask("locks"))[1]) > 0
        assert f"hart {second} is online" in ask(f"hart {second} on")
        assert ask("free 0x80000000").startswith("error: you hold nothing at")
        assert ask(f"free all hart={second}").startswith("freed 2 blocks")
        assert ask("kfree all").startswith("freed 4 objects")
        ask("drain")
        assert ask.meminfo()["MemFree"] == before["MemFree"]
        assert ask("check") == "check: every invariant holds\n"
        end = ask.finish("quit\r")
        assert end.status == 0 and (place == "host" or end.passed())


def test_make_monitor_takes_piped_commands():
    result = make("monitor", "SMP=2", stdin="alloc 3\nheld\nfree #1\n" + "check\n" * 20)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "freed #1: 3 pages" in result.stdout and "error" not in result.stdout
    assert result.stdout.count("every invariant holds") == 20
    assert result.stdout.splitlines()[-1] == "RESULT: PASS"


def test_a_block_splits_and_merges():
    with Session("host", "zones=buddy pcp=off") as ask:
        whole = ask.blocks(0)
        assert sum(n << order for order, n in enumerate(whole)) * 4 == ask.meminfo()["MemFree"]
        for order in reversed(range(10)):
            for _ in range(whole[order]):
                ask(f"alloc {1 << order}")
        before = ask.blocks(0)
        order = next(order for order, n in enumerate(before) if n)
        pieces = ", ".join(str(1 << i) for i in reversed(range(order)))
        reply = ask("alloc")
        assert f"gone: {1 << order}\n    free blocks new:  {pieces}\n" in reply
        assert ask.blocks(0)[:order] == [1] * order
        assert f"gone: {pieces}\n    free blocks new:  {1 << order}\n" in ask(f"free {address(reply)}")
        assert ask.blocks(0) == before


def test_parts_of_a_block_show_in_the_map():
    with Session("host", "zones=first-fit pcp=off") as ask:
        base = address(ask("alloc 10"))
        ask(f"free {base + 3 * 4096} 2")
        ask("free #1 1")
        ask(f"free {base + 9 * 4096}")
        assert ask("held") == f"#1: 2 pages at {base + 4096:#x}\n#2: 4 pages at {base + 5 * 4096:#x}\n"
        rows = re.findall(r"^  (0x\w+) (.*)", ask("map #2"), re.M)
        cells = {int(at, 16) + 4096 * i: c for at, row in rows for i, c in enumerate(row)}
        assert "".join(cells[base + 4096 * i] for i in range(11)) == ".AA..AAAA.."
        assert "a" in "".join(re.findall(r"^  0x\w+ (.*)", ask("map"), re.M))
        assert "only 4 pages" in ask("free #2 5") and "start of a page" in ask(f"free {base + 4097}")


def test_the_map_agrees_with_meminfo():
    *_, drawn, info = piped("alloc", "alloc 77 hart=1", "kmalloc 100 hart=3", "map", "meminfo", options="nodes=2")
    pages = Counter()
    for count, state in re.findall(r"(\d+) (free|cached|slab|allocated)", drawn):
        pages[state] += 4 * int(count)
    kb = {name: int(value) for name, value in re.findall(r"(\w+): +(\d+)", info)}
    assert pages["free"] + pages["cached"] == kb["MemFree"] and pages["cached"] == kb["PerCpuFree"] > 0
    assert pages["slab"] == kb["Slab"] > 0 and pages["allocated"] == kb["Allocated"] == 4 * 78


def test_the_map_shows_only_a_zones_own_frames():
    """On a real boot, where the pages that were given back make the zones' spans overlap."""
    *_, drawn, info = piped("alloc 300 zone=2", "map", "zoneinfo", place="qemu")
    zones = re.split(r"^zone \d .*\n", drawn, flags=re.M)[1:]
    managed, spanned = ([int(n) for n in re.findall(rf"{row} +(\d+)", info)] for row in ("managed", "spanned"))
    assert spanned[1] > 1.5 * managed[1], "the spans do not overlap, so this tests nothing"
    counted = [sum(map(int, re.findall(r"\d+", re.search(r"pages: .*", zone)[0]))) for zone in zones]
    assert counted == managed
    cells = ["".join(re.findall(r"^  0x\w+ (.*)", zone, re.M)) for zone in zones]
    assert "A" in cells[2] and "A" not in cells[1]


MISTAKES = """allok|alloc x|alloc 0|alloc -1|alloc 1 2|alloc 0xffffffffffffffff|alloc 1000000
    |alloc 0K|alloc zone=3|alloc zone=|alloc hart=4|alloc hart=x|alloc colour=red|free|free #9|free #|free 1
    |free #2|free #1 0|free #1 4|free #1 zone=0|free all 1|free #3|kfree|kfree 0|kfree #1|kfree #4
    |kmalloc|kmalloc 0|kmalloc 1T|kmalloc 0xffffffffffffffff|map 7|map #9|map 0xffffffffffffffff
    |hart|hart BOOT off|hart 9 off|hart 1 sideways|stress 0|stress x|help me|quit now|%n%s|\xe9"""


@pytest.mark.parametrize("place", ["host", "qemu"])
def test_mistakes_get_a_message_and_change_nothing(place):
    mistakes = [each.strip() for each in MISTAKES.split("|")] + ["alloc 1" + " " * 100 + "zone=9"]
    setup = ["alloc 3", "kmalloc 100", "alloc 5", "kmalloc 8", "free #3", "kfree #4", "held"]
    replies = piped(*setup, *mistakes, "held", "check", place=place)
    for mistake, reply in zip(mistakes, replies[len(setup) :]):
        assert reply.startswith("error: "), mistake
    assert replies[-2] == replies[len(setup) - 1] and replies[-1] == "check: every invariant holds\n"
    assert "did you mean #1?" in replies[len(setup) + mistakes.index("free 1")]


def test_a_stress_that_cannot_run_has_not_passed():
    (reply,) = piped("stress", options="mem=256K")
    assert "passed" not in reply and "\nerror: no stress test could run" in reply


def test_an_interior_pointer_is_refused():
    with Session("host") as ask:
        assert "is inside #1" in ask(f"kfree {address(ask('kmalloc 100')) + 8}")


def test_pages_may_be_given_as_a_size():
    replies = piped("alloc 2M", "alloc 4097B", "alloc 0x10", "free #1 8k")
    assert [int(re.search(r"(\d+) pages", reply)[1]) for reply in replies] == [512, 2, 16, 2]


def test_a_full_list_refuses_more():
    replies = piped(*["alloc 3"] * 1025)
    assert replies[1023].startswith("#1024") and "1024 allocations at most" in replies[1024]
    replies = piped(*["alloc 3"] * 1024, f"free {address(replies[0]) + 4096} 1", "free all")
    assert "at most" in replies[-2] and replies[-1].startswith("freed 1024 blocks")


def test_help_and_scripts():
    (listing,) = piped("help")
    names = re.findall(r"^  (\w+)", listing, re.M)
    assert len(names) == 24 and "".join(piped(*[f"help {name}" for name in names])) in listing
    views = piped("alloc", "kmalloc 1", *names[:8])
    assert max(len(line) for line in "".join([listing, *views]).splitlines()) <= 80
    output = succeed(SIM, "monitor", stdin="# a comment\r\n\r\n\talloc\t2\r\nheld")
    assert output.count(PROMPT) == 5 and output.count("#1: 2 pages") == 2 and "error" not in output
    assert piped("?") == [listing] and "3 pages" in piped("alloc 3 # zone=9 or so")[0]
    for leave in "quit", "exit":
        assert "#1" not in succeed(SIM, "monitor", stdin=f"{leave}\nalloc\n")
    assert succeed(SIM, "monitor", "--help").startswith("usage:")
    assert run(SIM, "monitor", "cpus=0").returncode == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_script_saved_on_windows(encoding):
    output = succeed(SIM, "monitor", stdin="\ufeffalloc 2\r\nheld\r\n".encode(encoding))
    assert output == succeed(SIM, "monitor", stdin="alloc 2\nheld\n")


def test_make_monitor_with_standard_input_closed_and_a_fraction_of_memory():
    command = 'exec make "$@" monitor SMP=1 MEM=0.25G <&-'
    output = succeed("sh", "-c", command, "sh", f"BUILD={BUILD_AS_GIVEN}")
    assert "node 0, 256 MiB" in output and output.endswith("RESULT: PASS\n")
