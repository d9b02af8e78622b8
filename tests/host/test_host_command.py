"""hartwood-sim's command line, the suite's runner, and the suite on many machines."""

import re

import pytest
from support import BUILD, SIM, run, succeed

EIGHT_ZONES = ",".join(["best-fit:12", "buddy:13", "first-fit:12", "buddy:13"] * 2)


def names_in(output):
    """Of the tests that passed, having checked that they are all that the plan announced."""
    results = re.findall(r"^(not ok|ok) (\d+) - (\S+)", output, re.M)
    assert re.search(rf"^1\.\.{len(results)}\b", output, re.M), output
    assert [result[:2] for result in results] == [("ok", str(n + 1)) for n in range(len(results))]
    assert output.endswith("\nRESULT: PASS\n")
    return [name for _, _, name in results]


@pytest.mark.parametrize("words", ["--help", "-h", "help", "cpus=2 --help"])
def test_help_names_every_option(words):
    output = succeed(SIM, *words.split())
    for option in "cpus mem nodes zones pcp test seed seconds crash".split():
        assert f"\n  {option}=" in output
    assert "TAP version" not in output


def test_version():
    assert re.fullmatch(r"hartwood-sim \d+\.\d+\.\d+\n", succeed(SIM, "--version"))


@pytest.mark.parametrize(
    "word",
    "cpus=0 cpus=65 nodes=17 mem=lots zones=worst-fit pcp=maybe seconds=0 seed=x crash=nothing "
    "colour=on --verbose monitr".split(),
)
def test_bad_word_is_named_and_nothing_runs(word):
    result = run(SIM, word)
    assert (result.returncode, result.stdout) == (2, "")
    assert word.split("=")[0] in result.stderr


def test_a_mistake_that_only_the_checking_build_sees_says_so():
    assert "make DEBUG=1" in run(SIM, "crash=leaks").stderr


def test_too_little_memory_is_refused():
    result = run(SIM, "mem=8K")
    assert result.returncode != 0 and "mem" in result.stderr and "ok 1" not in result.stdout


@pytest.mark.parametrize(
    "pattern, names",
    [
        ("none", []),
        ("pages.zero", ["pages.zero"]),
        ("*.zero", ["pages.zero", "objects.zero"]),
        ("objects.zero,sync.f*t,pages.zero*", ["sync.format", "pages.zero", "objects.zero"]),
        ("sync", ["sync.format", "sync.atomics", "sync.spinlock", "sync.barrier"]),
    ],
)
def test_patterns_select(pattern, names):
    assert names_in(succeed(SIM, f"test={pattern}")) == names


@pytest.mark.parametrize("pattern", ["pages.zer", "page", "sync,stres", "sync,"])
def test_pattern_that_matches_nothing_fails_and_lists_the_names(pattern):
    result = run(SIM, f"test={pattern}")
    assert result.returncode == 1 and result.stdout.endswith("\nRESULT: FAIL\n")
    assert f"Bail out! test={pattern.split(',')[-1]} matches no test" in result.stdout
    assert "#   stress.pages\n" in result.stdout and "\nok " not in result.stdout


@pytest.mark.parametrize(
    "case, evidence",
    [
        ("check", r"runner_cases\.c:\d+: check failed: cpu != 1, on cpu 1 \(hart 1\)"),
        ("excuse", r"check failed: mm_nr_free_pages"),
        ("leak", r"\d+ pages were free before, and \d+ after"),
        ("damage", r"check failed: mm_check\(\)"),
        ("damage mem=2G", r"check failed: mm_check\(\)"),
    ],
)
def test_runner_notices(case, evidence):
    result = run(BUILD / "host/runner-cases", *f"test=case.{case}".split())
    assert result.returncode == 1 and re.search(evidence, result.stdout), result.stdout
    assert f"\nnot ok 1 - case.{case.split()[0]}\n" in result.stdout


def test_runner_goes_on_after_a_failure():
    result = run(BUILD / "host/runner-cases", "test=case.check,case.skip")
    assert result.returncode == 1 and "\nok 2 - case.skip # SKIP a reason\n" in result.stdout
    assert "\n# skipped case 1\n# FAILED  case 1\n" in result.stdout and "# passed" not in result.stdout


def test_stress_shows_progress_latency_the_table_and_the_seed():
    output = succeed(SIM, "cpus=3", "seed=77", "seconds=4", "test=stress.objects,stress.hits")
    assert re.search(r"^# stress\.\w+: \d+%$", output, re.M) and "\n# seed=77\n" in output
    lines = re.findall(r"(\d+) operations; .* p50 (\d+), p99 (\d+), p99\.9 (\d+)$", output, re.M)
    assert len(lines) == 2 and all(int(a) <= int(b) <= int(c) != 0 for _, a, b, c in lines)

    rows = [line.split() for line in re.findall(r"^# +(\d+ +\d+ .*\|.*)$", output, re.M)]
    assert [row[0] for row in rows] == ["0", "1", "2"]
    assert sum(int(row[2]) for row in rows) == sum(int(line[0]) for line in lines)
    for *_, object_rate, _, _, locks, _, hit_calls, hit_locks in rows:
        assert 50 < float(object_rate.rstrip("%")) <= 100
        assert int(locks) > 0 and int(hit_calls) > 0 and int(hit_locks) == 0


@pytest.mark.parametrize(
    "program, options",
    [
        ("host/hartwood-sim", ""),
        ("host/hartwood-sim", "mem=16M cpus=1 zones=first-fit"),
        ("host/hartwood-sim", "mem=16M cpus=64"),
        ("host/hartwood-sim", "mem=8G cpus=2 zones=buddy"),
        ("host/hartwood-sim", "cpus=8 zones=best-fit pcp=off"),
        ("host/hartwood-sim", "mem=16M cpus=3 nodes=4"),
        ("host/hartwood-sim", f"mem=16M cpus=16 zones={EIGHT_ZONES}"),
        ("host/odd-nodes", ""),
        ("debug/hartwood-sim", "mem=32M"),
    ],
)
def test_suite_passes(program, options):
    output = succeed(BUILD / program, "seconds=1", *options.split())
    assert {"caches.sleeping-cpus", "stress.exhaust"} <= set(names_in(output))
    if (program, options) == ("host/hartwood-sim", ""):
        assert re.findall(r"(\S+) # SKIP", output) == ["faults.injected", "stress.interrupts"]
