"""The explorer: that it tries what it claims to, sees each kind of failure, and passes mm/."""

import itertools
import re

import pytest
from support import BUILD, make, run, succeed

TOYS = BUILD / "explore" / "toys"


def total(output):
    return int(re.search(r"^schedules passed: (\d+)\nRESULT: PASS\n\Z", output, re.M)[1])


def test_the_allocator_passes_100000_schedules():
    result = make("explore")
    assert result.returncode == 0, result.stdout + result.stderr
    assert total(result.stdout) >= 100_000


@pytest.mark.slow
def test_the_debug_allocator_passes_them_too():
    result = make("explore", "DEBUG=1", timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    assert total(result.stdout) >= 100_000


def orders_on_paper(cpus, preemptions):
    """The orders of three steps by each CPU that leave an unfinished CPU at most so often."""
    orders = {""}
    for _ in range(3 * len(cpus)):
        orders = {order + cpu for order in orders for cpu in cpus if order.count(cpu) < 3}
    return {o for o in orders if len(list(itertools.groupby(o))) - len(cpus) <= preemptions}


@pytest.mark.parametrize("preemptions", [0, 1, 2, 6])
def test_every_order_within_the_bound_runs_exactly_once(preemptions):
    output = succeed(TOYS, "scenario=orders", f"preemptions={preemptions}")
    last_round = re.findall(r"order (\w+)", output)[-total(output) :]
    assert sorted(last_round) == sorted(orders_on_paper("abc", preemptions))


def test_random_schedules_reach_every_order():
    output = succeed(TOYS, "scenario=random-orders")
    assert set(re.findall(r"order (\w+)", output)) == orders_on_paper("ab", 4)
    assert total(succeed(TOYS, "scenario=random-orders", "schedules=7")) == 7


@pytest.mark.parametrize(
    "options",
    [
        "scenario=locked preemptions=8",
        "scenario=masked",
        "scenario=deadlock preemptions=0",
        "scenario=misuse preemptions=0",
    ],
)
def test_there_is_no_false_alarm(options):
    assert total(succeed(TOYS, *options.split())) > 1


@pytest.mark.parametrize(
    "toy, verdict",
    [
        ("lost-update", "expected counter.value == 2"),
        ("random-update", "expected counter.value == 2"),
        ("deadlock", "deadlock"),
        ("unmasked", "lock toy: taken recursively"),
        ("livelock", "livelock"),
        ("hang", "hang"),
        ("crash", "crash"),
        ("leak", "not back in their zones"),
        ("scribble", "overwritten while held"),
        ("twice", "handed out twice"),
        ("too-much", "false out-of-memory"),
        ("panic", "panic: mm"),
        ("no-misuse", "went unnoticed"),
        ("too-wide", "too many choices"),
    ],
)
def test_a_failure_is_named_and_its_seed_replays_it(toy, verdict):
    failure = run(TOYS, f"scenario={toy}")
    assert failure.returncode == 1 and failure.stdout.endswith("RESULT: FAIL\n")
    assert re.match(f"{toy} failed: .*{verdict}", failure.stdout)
    replay = run(TOYS, re.search(r"ARGS=(seed=\S+)", failure.stdout)[1])
    assert (replay.returncode, replay.stdout) == (1, failure.stdout)


def test_the_story_says_where_each_cpu_stopped():
    story = run(TOYS, "scenario=deadlock").stdout
    assert re.search(r"is preempted in sync_lock \(spinlock\.c:\d+\)", story)
    assert set(re.findall(r"cpu (\d) waits in wait_for \(spinlock\.c:\d+\)", story)) == {"0", "1"}


@pytest.mark.parametrize(
    "word, cause",
    [
        ("colour=red", "unknown option"),
        ("scenario=order", "no such scenario"),
        ("preemptions=-1", "from 0 to 100"),
        ("preemptions=101", "from 0 to 100"),
        ("schedules=0", "at least 1"),
        ("seed=nobody:0", "no such scenario"),
        *((f"seed=locked{tail}", "expected a seed") for tail in ("", ":", ":r", ":1", ":1.1-")),
        *((f"seed=locked:{tail}", "expected a seed") for tail in ("2.1-1.1", "9999999.1", "1.1x")),
        ("seed=locked:0.9", "does not offer"),
        ("seed=locked:500.1", "does not offer"),
    ],
)
def test_a_bad_option_is_refused(word, cause):
    result = run(TOYS, word)
    assert result.returncode == 2 and cause in result.stderr and "RESULT" not in result.stdout
