"""After a double free or damage to a free object, no address gets a second owner in silence."""

import signal

import pytest
from support import BUILD, run

MEMORIES = ["page", "kmalloc", "named"]
NO_TOOLS = {"PATH": "/nonexistent"}
TWO_OWNERS = 3


def commit(mistake, memory, seed):
    return run(BUILD / "host/two-owners", mistake, memory, str(seed), env=NO_TOOLS, timeout=60)


def panicked(result):
    return result.returncode == -signal.SIGABRT and result.stderr.startswith("panic: mm: ")


def seeds(quick):
    return [range(quick), pytest.param(range(quick, 20 * quick), marks=pytest.mark.slow)]


@pytest.mark.parametrize("memory", MEMORIES)
def test_the_ledger_sees_two_owners(memory):
    assert commit("control", memory, 1).returncode == TWO_OWNERS


@pytest.mark.parametrize("numbers", seeds(25), ids=["few", "many"])
@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("mistake", ["plain", "cleared", "racing", "during-check"])
def test_a_double_free_ends_in_a_panic(mistake, memory, numbers):
    for seed in numbers:
        result = commit(mistake, memory, seed)
        assert panicked(result), (seed, result)


@pytest.mark.parametrize("numbers", seeds(25), ids=["few", "many"])
@pytest.mark.parametrize("memory", ["kmalloc", "named"])
def test_a_zeroed_header_ends_in_a_panic_while_its_slab_lasts(memory, numbers):
    results = [commit("zeroed-link", memory, seed) for seed in numbers]
    assert all(panicked(result) or result.returncode == 0 for result in results), results
    assert sum(map(panicked, results)) > len(results) / 2
