"""`make tsan`, `make asan` and `make soak`, and that TSan can see inside the allocator."""

import re
import shutil
from itertools import product

import pytest
from support import BUILD, ROOT, SIM, make, run, succeed


def passed(result):
    text = result.stdout + result.stderr
    assert result.returncode == 0 and result.stdout.endswith("RESULT: PASS\n"), text
    assert "Sanitizer" not in text and "runtime error" not in text, text
    return result.stdout


def test_tsan_covers_each_compiler_policy_and_cpu_count():
    output = passed(make("tsan", timeout=600))
    runs = re.findall(r"^tsan-(\w+)/\S+ +zones=(\S+) cpus=(\d).* ok, [1-9]\d* stress", output, re.M)
    policies = succeed(SIM, "stress", "--help").rpartition(":")[2].split()
    assert {"buddy", "first-fit", "best-fit"} <= set(policies)
    assert set(runs) == set(product(("gcc", "clang"), policies, "248"))
    count = len(re.findall(r"^tsan-", output, re.M))
    assert f"no data race in {count} runs of the tests and the stress on 2, 4 and 8 threads" in output


def test_tsan_labels_its_runs_with_the_options_that_they_had():
    output = passed(make("tsan", "ARGS=cpus=3 zones=buddy test=sync.format", timeout=300))
    runs = [line.split() for line in re.findall(r"^tsan-gcc/(.*) ok$", output, re.M)]
    sims = [words for words in runs if words[0] == "hartwood-sim"]
    assert len(sims) == 3 and all({"cpus=3", "zones=buddy"} <= set(words) for words in sims)
    assert ["odd-nodes", "test=sync.format", "seconds=1", "zones=buddy"] in runs
    assert "cpus=2" not in output and "runs of test=sync.format on 3 threads" in output


def test_tsan_runs_a_load():
    load = "load=0:pages,1:producer,2-4:consumer"
    output = passed(make("tsan", "SMP=5", f"ARGS={load} calls=2000", timeout=300))
    assert len(re.findall(r"^ +4 +4 consumer +2000 ", output, re.M)) == 2
    assert f"no data race in 2 runs of {load} on 5 threads" in output


def test_the_planted_race_is_reported():
    result = make("tsan", "ARGS=load=race", timeout=300)
    assert result.returncode != 0 and "no data race" not in result.stdout
    assert re.search(r"ThreadSanitizer: data race tests/stress/workloads.c:\d+ in step_race", result.stderr)


def test_asan():
    assert "- stress.exhaust\n" in passed(make("asan", "ARGS=mem=32M seconds=1", timeout=300))


def test_soak_runs_the_kernel_and_then_tsan():
    output = passed(make("soak", "SOAK_SECONDS=1", "ARGS=test=stress mem=32M", timeout=300))
    kernel, host, _ = output.split("RESULT: PASS\n")
    assert "smp: 8 harts online" in kernel and "- stress.interrupts\n" in kernel
    assert re.search(r"^# +7 +7 +[1-9]", host, re.M)


@pytest.mark.parametrize("target", ["tsan", "asan", "soak-tsan"])
def test_failed_run_fails_the_target(target):
    result = make(target, "ARGS=test=misspelt")
    assert result.returncode != 0 and "test=misspelt matches no test" in result.stdout
    assert result.stdout.endswith("RESULT: FAIL\n")


def test_tsan_reports_a_race_without_the_zone_lock(tmp_path):
    for part in ("mm", "sync", "kernel", "host-sim", "tests", "tools", ".ci"):
        shutil.copytree(ROOT / part, tmp_path / part)
    shutil.copy2(ROOT / "Makefile", tmp_path)
    shutil.copytree(BUILD / "tsan-gcc", tmp_path / "build/tsan-gcc")  # so only one file compiles
    zone = tmp_path / "mm/zones/zone.c"
    unlocked, removed = re.subn(r"sync_(un)?lock\(&zone->lock\);", "", zone.read_text())
    assert removed >= 2
    zone.write_text(unlocked)
    succeed("make", "-j2", "build/tsan-gcc/hartwood-sim", cwd=tmp_path, timeout=300)

    result = run("make", "soak-tsan", "SOAK_SECONDS=30", "ARGS=test=stress.pages", cwd=tmp_path)
    assert result.returncode != 0 and result.stdout.endswith("RESULT: FAIL\n")
    assert "ThreadSanitizer: data race" in result.stderr and "mm/zones/zone.c" in result.stderr
