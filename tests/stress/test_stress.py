"""Loads as users shape them: `make stress`, `hartwood-sim stress`, the monitor and `make compare`."""

import csv
import os
import re
import shutil

import pytest
from kernel.booting import boot
from support import BUILD, ROOT, SIM, make, run, succeed

LOAD = "load=0-1:pages,2:producer,3:consumer"
MANUAL = (ROOT / "docs/stress.md").read_text()


def table(text, first_column):
    heading, *rows = re.search(rf"^{first_column} [a-z]+ .*\n(?:.+\n)+", text, re.M)[0].splitlines()
    cells = [[int(cell) if cell.isdigit() else cell for cell in row.split()] for row in rows]
    assert all(len(row) == len(heading.split()) for row in cells), text
    return [dict(zip(heading.split(), row)) for row in cells]


def column(text, name, first_column="cpu"):
    return [row[name] for row in table(text, first_column)]


def stress(words):
    output = succeed(SIM, "stress", words)
    assert output.endswith("every page came back.\nRESULT: PASS\n") and "\nok " not in output
    return output


def usage_list(heading):
    return succeed(SIM, "stress", "--help").partition(heading)[2]


def test_make_stress_runs_only_the_load_and_saves_the_report(tmp_path):
    result = make("stress", "SMP=4", f"ARGS={LOAD} calls=3000", f"CSV={tmp_path / 'a b.csv'}")
    assert result.returncode == 0 and result.stdout.endswith("RESULT: PASS\n"), result.stdout
    assert column(result.stdout, "workload") == ["pages", "pages", "producer", "consumer"]
    assert column(result.stdout, "calls") == [3000] * 4 and "\nok " not in result.stdout
    assert sorted(column(result.stdout, "hart")) == [0, 1, 2, 3]
    assert ("outnumber" in result.stdout) == (len(os.sched_getaffinity(0)) < 4)

    heading, *lines = csv.reader((tmp_path / "a b.csv").open())
    assert heading == ["table", "row", "column", "value"]
    assert lines == [
        [name, str(row[first]), key, str(value).rstrip("%")]
        for name, first in (("cpus", "cpu"), ("zones", "zone"))
        for row in table(result.stdout, first)
        for key, value in row.items()
        if key != first and value != "-"
    ]


def test_every_workload_runs_and_is_in_the_manual():
    names = re.findall(r"^  (\S+)", usage_list("The workloads"), re.M)
    assert {"pages", "objects", "mixed", "producer", "consumer", "idle"} <= set(names)
    for name in names:
        assert f"`{name}`" in MANUAL
        if name not in ("producer", "consumer", "idle"):
            assert min(column(stress(f"load={name} calls=3000 mem=16M"), "calls")) >= 3000


@pytest.mark.parametrize(
    "load, calls",
    [
        ("1:objects", [0, 500, 0, 0]),
        ("0:idle,Objects", [0, 500, 500, 500]),
        ("0:consumer,3:producer", [500, 0, 0, 500]),
        ("2:producer,consumer", [500, 500, 1500, 500]),
        ("producer,0:consumer", [1500, 500, 500, 500]),
        ("idle", [0, 0, 0, 0]),
    ],
)
def test_each_cpu_makes_its_calls(load, calls):
    output = stress(f"load={load} calls=500 live=7")
    assert column(output, "calls") == calls
    assert all(row["locks"] == 0 for row in table(output, "cpu") if row["workload"] == "idle")


def test_the_report_shows_what_page_caches_are_for():
    cached, plain = (stress(f"load=pages pages=1 calls=20000 pcp={pcp}") for pcp in ("on", "off"))
    assert column(plain, "locks") == [20000] * 4 and max(column(cached, "locks")) < 1000
    assert column(plain, "hits") == ["0.0%"] * 4
    assert min(float(hits.rstrip("%")) for hits in column(cached, "hits")) > 90
    for name in ("locks", "contended"):
        assert sum(column(plain, name, "zone")) == sum(column(plain, name))
    assert sum(column(plain, "requests", "zone")) == 4 * (20000 + 256) // 2
    assert column(plain, "policy", "zone") == ["buddy", "best-fit", "first-fit"]
    assert all(0 < row["p50_ns"] <= row["p99_ns"] <= row["worst_ns"] for row in table(plain, "cpu"))


@pytest.mark.parametrize("words, pages", [("load=pages pages=3", 3), ("load=objects bytes=64K", 16)])
def test_sizes_and_live_decide_what_is_held(words, pages):
    few, many = (stress(f"{words} cpus=2 pcp=off calls={n} live=100") for n in (1, 100))
    assert sum(column(few, "free", "zone")) - sum(column(many, "free", "zone")) == 2 * 99 * pages


def test_only_frees_for_another_cpu_are_remote():
    alone, producer, consumer = column(stress("cpus=3 load=0:pages,1:producer,2:consumer calls=9000"), "remote")
    assert alone == 0 and consumer > 1000 > producer


@pytest.mark.parametrize("load", ["pages", "objects bytes=1M", "0:consumer,producer pages=9000"])
def test_memory_that_runs_out_is_counted(load):
    output = stress(f"load={load} mem=4M live=1000000 calls=2000")
    assert f"\n{sum(column(output, 'failed'))} of them found no memory" in output
    assert "live= is cut to" in output


def test_a_full_file_cache_is_reported():
    output = stress("load=files,3:objects calls=20000 nodes=2")
    shrinks, uses = re.search(r"^Memory ran short: (\d+) shrinks, (\d+) uses of the reserve, ", output, re.M).groups()
    assert f" pages; {shrinks} shrinks\n" in output and f" buffers, {uses} from the reserve" in output
    assert "ran short" not in stress("load=pages calls=100")
    refused = run(SIM, "stress", "load=files mem=1M")
    assert refused.returncode == 2 and "too little free memory for a file cache" in refused.stdout


def test_the_report_says_when_harts_outnumber_cores():
    assert "3 busy harts outnumber the host's 2 cores" in stress("load=1-3:pages calls=9 cores=2")
    assert "outnumber" not in stress("load=1-2:pages calls=9 cores=2")
    core = min(os.sched_getaffinity(0))
    assert "the host's 1 core," in succeed("taskset", "-c", core, SIM, "stress", "calls=9")


REFUSALS = {
    "load=4:pages": "there is no CPU 4",
    "load=0-99999999999:pages": "there is no CPU 99999999999",
    "load=3-1:pages": "3-1 is reversed",
    "load=0:consumer": "a consumer needs a producer",
    "load=producer": "a producer needs a consumer",
    "load=0-1:pages,1:objects": "CPU 1 is named twice",
    "load=pages,objects": "only one workload",
    "load=0:pagez": 'no workload "pagez"',
    "load=pages,": 'no workload ""',
    "load=x:pages": "before a colon goes a CPU",
    "load=0:race": "two CPUs",
    "load=": "load= accepts",
    "bytes=64-16": "not reversed",
    "bytes=0": "bytes= accepts",
    "pages=1-": "pages= accepts",
    "pages=262145": "pages= accepts",
    "live=0": "live= accepts",
    "calls=0": "calls= accepts",
    "load=pages test=sync": "test=",
}


@pytest.mark.parametrize("words, cause", [*REFUSALS.items(), ("mem=256K", "too little free memory")])
def test_a_load_that_cannot_run_says_why(words, cause):
    result = run(SIM, "stress", words)
    assert result.returncode == 2 and cause in result.stdout + result.stderr
    assert "calls in" not in result.stdout


def test_make_stress_fails_with_the_cause_and_keeps_an_old_csv(tmp_path):
    (tmp_path / "old").write_text("old")
    result = make("stress", "SMP=2", "ARGS=load=2:pages", f"CSV={tmp_path / 'old'}")
    assert result.returncode != 0 and "error: load=2:pages: there is no CPU 2" in result.stdout
    assert (tmp_path / "old").read_text() == "old"
    assert "there is no folder" in make("stress", f"CSV={tmp_path / 'no/file'}").stdout


@pytest.mark.parametrize("place", ["host", "qemu"])
def test_the_monitor_takes_the_same_words(place):
    script = "".join(f"stress {words}\n" for words in REFUSALS)
    script += f"alloc 5\nstress {LOAD} bytes=8-64 pages=2 live=9 calls=700 seed=3\ncheck\n"
    script += "stress load=1:pages calls=5 zones=buddy\n"
    text = succeed(SIM, "monitor", stdin=script) if place == "host" else boot("run=monitor", stdin=script).passed().text
    errors = re.findall(r"^error: .*", text, re.M)
    causes = [*REFUSALS.values(), "zones=buddy: stress takes"]
    assert len(errors) == len(causes) and all(map(str.__contains__, errors, causes)), text
    assert column(text, "calls") == [700] * 4 and text.count("stress: passed") == 1


def test_an_offline_cpu_is_left_out_unless_it_is_named():
    text = succeed(SIM, "monitor", stdin="hart 2 off\nstress load=2:pages\nstress load=pages calls=9\n")
    assert "CPU 2 is offline" in text and column(text, "cpu") == [0, 1, 3]


SCRIBBLE = """
static void step_scribble(struct worker *worker)
{
    const struct block block = worker_alloc_object(worker, 100, 0);
    ((char *)block.start)[50] ^= 1;
    worker_free(worker, block);
}
"""


def test_the_manuals_workload_runs_and_a_changed_block_fails(tmp_path):
    step, row = re.findall(r"```c\n(.*?)```", MANUAL, re.S)
    assert len((step + row).splitlines()) <= 20
    shutil.copytree(ROOT, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".git", "build", BUILD.name))
    for variant in ("host", "kernel"):  # so that only one file compiles
        shutil.copytree(BUILD / variant, tmp_path / "build" / variant)
    source = tmp_path / "tests/stress/workloads.c"
    above, start, below = source.read_text().partition("const struct workload workloads[]")
    rows = row + '{"scribble", "", .step = step_scribble}, {0},'
    source.write_text(above + step + SCRIBBLE + start + below.replace("{0},", rows))

    built = run("make", "-j2", "all", "stress", "ARGS=load=burst calls=2000", cwd=tmp_path, timeout=400)
    assert built.returncode == 0 and "warning" not in built.stderr, built.stdout + built.stderr
    sim = tmp_path / "build/hartwood-sim"
    for output in built.stdout, succeed(sim, "stress", "load=burst calls=2000 mem=1M"):
        assert column(output, "workload") == ["burst"] * 4 and min(column(output, "calls")) >= 2000

    result = run(sim, "stress", "load=2:scribble")
    assert result.returncode == 1 and result.stdout.endswith("RESULT: FAIL\n")
    assert re.search(r"check failed: pattern_holds.*, on cpu 2 \(hart 2\)\n", result.stdout)


def test_the_reports_in_the_manual_have_todays_columns():
    today = stress("calls=1")
    for page, first in (MANUAL, "cpu"), (MANUAL, "zone"), ((ROOT / "README.md").read_text(), "cpu"):
        assert table(page.replace("```", ""), first)[0].keys() == table(today, first)[0].keys()


@pytest.mark.parametrize("place", ["host", pytest.param("qemu", marks=pytest.mark.slow)])
def test_compare(tmp_path, place):
    chart, figures = tmp_path / "chart.svg", tmp_path / "figures.csv"
    result = make("compare", f"ON={place}", "ARGS=calls=4000", f"CHART={chart}", f"CSV={figures}", timeout=400)
    assert result.returncode == 0, result.stdout + result.stderr
    policies = usage_list("The policies for zones= are:").split()
    rows = table(re.sub(" +", " ", result.stdout), "policy")
    cases = [(policy, pcp, harts) for policy in policies for pcp in ("on", "off") for harts in (1, 2, 4)]
    assert len(policies) >= 3 and [(row["policy"], row["pcp"], row["harts"]) for row in rows] == cases
    assert all((row["hits%"] == "0.0") == (row["pcp"] == "off") for row in rows)
    assert f"[{len(cases)}/{len(cases)}]" in result.stdout and "Page caches cut the locks" in result.stdout
    assert all(f"{policy}, caches off" in chart.read_text() for policy in policies)
    assert f"compare,buddy/on/1,pieces,{rows[0]['pieces']}\n" in figures.read_text()


def test_compare_leaves_out_machines_that_are_too_small_for_the_load(tmp_path):
    result = make("compare", "ON=host", f"ARGS={LOAD} calls=100", f"CHART={tmp_path / 'chart.png'}")
    assert set(column(re.sub(" +", " ", result.stdout), "harts", "policy")) == {4}
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "settings, cause",
    [
        (["ON=moon"], "ON is qemu or host"),
        (["CHART=chart.gif"], "must end in"),
        (["ARGS=pcp=off"], "varies the page caches"),
        (["ARGS=laod=pages"], "laod=pages: unknown option"),
        (["ON=host", "ARGS=load=7:pages"], "there is no CPU 7"),
        (["ON=host", "ARGS=load=idle"], "makes no calls"),
    ],
)
def test_compare_refuses(settings, cause):
    result = make("compare", *settings)
    assert result.returncode != 0 and re.search(f"^error: .*{cause}", result.stdout, re.M), result.stdout
