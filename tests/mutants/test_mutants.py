"""That every mutant still applies, that the hunt can fail, and that a mutant's seed replays."""

import dataclasses
import re

import pytest
from checks import Broken, Scratch, explorer
from hunt import Hunt, staleness
from mutant import Mutant
from planted import MUTANTS
from support import BUILD, make, succeed

BY_NAME = {mutant.name: mutant for mutant in MUTANTS}
LOST = BY_NAME["remote-free-lost"]
QUICK_CHECK = "explore cpu-offline"


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return Scratch(tmp_path_factory.mktemp("mutants"))


def test_every_mutant_still_applies():
    assert len(BY_NAME) == len(MUTANTS) >= 20
    stale = [f"{m.name}: {staleness(m)}" for m in MUTANTS if staleness(m)]
    assert not stale, "update tests/mutants/planted.py:\n" + "\n".join(stale)


def test_every_scenario_has_a_mutant_to_catch():
    usage = succeed(BUILD / "weak" / "hartwood-weak", "--help")  # it has the explorer's too
    aimed_at = {m.check.split()[1] for m in MUTANTS if m.check.startswith(("explore", "weak"))}
    assert set(usage.split("Scenarios:")[1].split()) == aimed_at


def test_an_edit_ignores_white_space_and_stays_in_its_function():
    source = "void a(void);\nvoid b(void)\n{\nf(1);\n}\nvoid a(int x,\nint y)\n{\nf(\n1);\n}\n"
    edited = Mutant("m", "suite", "f.c", "a", {"f(1)": "g()"}).applied_to(source)
    assert edited == source.replace("f(\n1)", "g()")


@pytest.mark.parametrize("name", ["remote-free-lost", "lock-taken-without-swap"])
def test_a_failing_seed_replays_identically(scratch, name):
    """One is found by the exhaustive search and one at random."""
    check = explorer(BY_NAME[name].check.split()[1])
    with scratch.planted(BY_NAME[name]):
        failure = scratch.try_check(check)
        assert failure.status == 1 and re.search(r"step \d+: cpu \d", failure.output)
        command = re.search(r"^replay: (.*)", failure.output, re.M)[1].split()
        assert scratch.run(check.program, command[-1].removeprefix("ARGS=")) == failure
        by_make = scratch.run(*command)
        assert by_make.status != 0 and by_make.output.startswith(failure.output)


@pytest.mark.parametrize(
    "change, verdict",
    [
        ({"edits": {"continue;": "continue; "}}, "SURVIVED"),
        ({"edits": {"no_such_call()": ""}}, "NO LONGER APPLIES"),
        ({"function": "no_such_function"}, "NO LONGER APPLIES"),
        ({"file": "mm/no_such_file.c"}, "NO LONGER APPLIES"),
    ],
)
def test_the_hunt_fails_unless_the_mutant_is_caught(scratch, capsys, change, verdict):
    mutant = dataclasses.replace(LOST, check=QUICK_CHECK, **change)
    assert not Hunt(scratch, []).report([mutant])
    assert re.match(f"{LOST.name} +{verdict}.*\nmutants caught: 0 of 1", capsys.readouterr().out)


def test_a_mutant_that_does_not_compile_is_not_caught(scratch):
    mutant = dataclasses.replace(LOST, check=QUICK_CHECK, edits={"continue;": "@"})
    with pytest.raises(Broken, match="does not build"):
        Hunt(scratch, []).report([mutant])


def test_a_check_that_fails_anyway_catches_nothing(scratch):
    with scratch.planted(LOST), pytest.raises(Broken, match="fails without any mutant"):
        Hunt(scratch, []).report([LOST])


@pytest.mark.slow
def test_every_mutant_is_caught_by_the_check_that_it_names():
    result = make("mutants", timeout=1200)
    assert result.returncode == 0, result.stdout + result.stderr
    elsewhere = [m.name for m in MUTANTS if not re.search(f"{m.name} +{m.check} ", result.stdout)]
    assert elsewhere == [], result.stdout
