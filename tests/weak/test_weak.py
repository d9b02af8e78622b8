"""The weak-memory check: that it allows and forbids what C11 does, and passes the real sources."""

import re

import pytest
from support import BUILD, make, run, succeed

LITMUS = BUILD / "weak" / "litmus"


def passes(*options, **limits):
    result = make("weak", *options, **limits)
    assert result.returncode == 0, result.stdout + result.stderr
    return int(re.search(r"^schedules passed: (\d+)\nRESULT: PASS\n\Z", result.stdout, re.M)[1])


def test_the_real_sources_pass_on_weak_memory():
    assert passes() >= 10_000


@pytest.mark.slow
def test_they_pass_a_wider_search_too():
    assert passes("ARGS=preemptions=1 schedules=1000", timeout=900) >= 50_000


@pytest.mark.parametrize("name", ["fences", "message", "coherence", "neighbours", "locked"])
def test_correct_ordering_raises_no_alarm(name):
    assert succeed(LITMUS, f"scenario={name}").endswith("RESULT: PASS\n")


@pytest.mark.parametrize(
    "name, verdict, story",
    [
        ("no-fences", r"expected seen\[0\]", "gets an old value in buffer_stores"),
        ("light-fences", r"expected seen\[0\]", "has the host's fences"),
        ("no-release", "data race: cpu 1 reads 1 byte .* a write by cpu 0", "written there in pass"),
        ("no-acquire", "data race: cpu 1 reads 1 byte .* a write by cpu 0", "cpu 1 reads in pass"),
        ("memset", "data race", "in clear_and_read"),
        ("plain-read", "data race", "in read_atomic_plainly"),
    ],
)
def test_missing_ordering_is_found_and_its_seed_replays_it(name, verdict, story):
    failure = run(LITMUS, f"scenario={name}")
    assert failure.returncode == 1 and failure.stdout.endswith("RESULT: FAIL\n")
    assert re.match(f"{name} failed: {verdict}", failure.stdout) and story in failure.stdout
    replay = run(LITMUS, re.search(r"make weak ARGS=(seed=\S+)", failure.stdout)[1])
    assert (replay.returncode, replay.stdout) == (1, failure.stdout)
