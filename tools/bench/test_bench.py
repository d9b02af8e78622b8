"""The harness measures, reports and fails as it should. No test here asserts a speed."""

import csv
import re
import sys

import bench
import digests
import fences
import interrupts
import linux
import pytest
import render
import tables
from figures import MEAN, Samples, ratio
from page import NOT_MEASURED, Page, find
from programs import Failure
from support import BUILD, ROOT, make, run, succeed

PROGRAM = BUILD / "host" / "hartwood-bench"


def samples_of(text):
    samples = Samples()
    samples.read(text)
    return samples


def invented(rows):
    """Samples from {label: {column: [values]}}."""
    samples = Samples()
    samples.rows = rows
    return samples


def make_bench(tmp_path, *settings):
    """The output, and the CSV's lines by row and column."""
    path = tmp_path / "it's $(a) file.csv"
    result = make("bench", f"CSV={path}", *settings, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    with path.open() as file:
        return result.stdout, {(line["row"], line["column"]): line for line in csv.DictReader(file)}


@pytest.mark.parametrize(
    "table, row, names, columns",
    [
        ("objects", "64/2", ["pair-64/2", "bulk-64/2", "handoff-64/2", MEAN], ["ratio"]),
        ("objects", "random-mixed/1", ["random-mixed/1"], ["hartwood", "ratio"]),
        ("objects", "lifetimes/2", ["lifetimes/2"], ["hartwood", *tables.PEERS]),
        ("objects", "random-large/1", ["random-large/1"], ["hartwood", *tables.PEERS]),
        ("objects", "realloc/1", ["realloc/1"], ["hartwood", *tables.PEERS]),
        ("objects", "server", ["server/2"], ["hartwood", *tables.PEERS]),
        ("objects", "trace/2", ["linux-trace/2"], ["hartwood", *tables.PEERS]),
        ("memory", "32768", ["8-32768"], ["hartwood", *tables.PEERS]),
        ("pages", "buddy/bulk-2MiB/2", ["buddy/bulk-2MiB/2"], ["hartwood", "textbook"]),
        ("pages", "random-pages/1", ["buddy/random-pages/1"], ["textbook"]),
        ("pages", "buddy/bulk-hinted/1", ["buddy/bulk-hinted/1"], ["hartwood"]),
        ("pages", "buddy/folios-trace/2", ["buddy/folios-trace/2"], ["hartwood"]),
        ("calls", "batch", ["batch/1", "batch/2"], ["ratio"]),
        ("calls", "zeroed/1", ["zeroed/1"], ["ratio"]),
        ("full", "in-order", ["in-order"], ["full", "half-empty"]),
        ("compaction", "8-page", ["8-page"], ["16 over 1", "% won"]),
        ("trim", "", ["full", "dropped", "trimmed"], ["live", "held"]),
        ("pressure", "bulk", ["bulk-mixed", "bulk-pages"], []),
        ("growth", "best-fit/am", ["best-fit/among/hartwood", "best-fit/among/textbook"], ["slowdown"]),
        ("growth", "best-fit/aligned", ["best-fit/aligned/hartwood"], ["slowdown"]),
        ("growth", "zone-object", ["default/zone-object/hartwood"], ["slowdown"]),
        ("locks", "handoff-64/4", ["handoff-64"], ["4 CPUs"]),
        ("metadata", "default", ["default"], ["4 CPUs", "64 CPUs"]),
        ("start-up", "", ["default"], ["1 GiB", "10 over 1"]),
        ("fragmentation", "best-fit/1-1024", ["best-fit/1-1024"], ["free memory in 2 MiB blocks"]),
    ],
)
def test_each_host_table_has_figures(table, row, names, columns, tmp_path):
    result = tables.TABLES[table](samples_of(succeed(PROGRAM, table, f"row={row}", "rounds=1")))
    assert [row.name for row in result.rows] == names
    assert all(row.figures[column] > 0 for row in result.rows for column in columns)
    if result.chart:
        render.draw(result, result.chart, tmp_path / "chart.png")
        assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")


def test_every_contender_has_one_turn_a_round_in_changing_order():
    output = succeed(PROGRAM, "objects", "row=pair-64/1", "rounds=10")
    turns = [line.split()[2] for line in output.splitlines()]
    rounds = [tuple(turns[i : i + 5]) for i in range(0, len(turns), 5)]
    assert len(set(rounds)) == len(rounds) == 10
    assert all(sorted(order) == sorted(["hartwood", *tables.PEERS]) for order in rounds)


def test_a_ratio_is_taken_within_rounds():
    assert ratio([2, 20, 300], [1, 100, 150]) == 2  # the medians' quotient is 0.2


def test_objects_are_judged_against_the_fastest_peer():
    times = {"hartwood": [11], "tcmalloc": [20], "mimalloc": [30], "jemalloc": [10], "glibc": [40]}
    table = tables.objects(
        invented({"objects/slow/1": times, "objects/fast/1": times | {"hartwood": [10]}})
    )
    assert [row.figures["ratio"] for row in table.rows] == pytest.approx([1.1, 1, 1.1**0.5])


def test_a_full_machine_is_judged_without_the_queue_and_a_miss_is_reported():
    times = {"full": [23000], "half-empty": [13000], "queue": [5000], "pauses": [0, 1, 0]}
    table = tables.full(invented({"full/in-order": times}))
    assert table.rows[0].figures == {"full": 18, "half-empty": 8, "ratio": 2.25, "pauses": 1}
    assert render.as_text(table).splitlines()[-2:] == [
        "missed: in-order should have ratio <= 2",
        "missed: in-order should have pauses <= 0",
    ]


def test_a_full_machine_makes_no_pause():
    (row,) = bench.measure(BUILD, "full", "shuffled", "1").rows
    assert row.figures["pauses"] == 0


def test_throughput_is_judged_against_the_control_loop():
    times = {"1": (400, 100), "2": (250, 50), "4": (250, 50), "8": (500, 50)}
    rows = {
        f"throughput/pair/on/{harts}": {"hartwood": [ours], "control": [control]}
        for harts, (ours, control) in times.items()
    }
    row = tables.throughput(invented(rows)).rows[0]
    figures = [row.figures[name] for name in ("SMP=1", "scaling", "4 over 2", "8 over 2")]
    assert figures == pytest.approx([2500, 0.8, 1, 0.5])


def test_the_csv_agrees_with_the_table(tmp_path):
    output, lines = make_bench(tmp_path, "TABLE=metadata", "ROW=buddy/4")
    line = lines["buddy", "4 CPUs"]
    assert line["target"] == "< 33"
    assert re.search(rf"^buddy +{float(line['value']):.2f}$", output, re.M)


def test_a_tilde_in_the_csv_path_is_the_home_folder(tmp_path):
    result = make("bench", "TABLE=metadata", "ROW=buddy/4", "CSV=~/f.csv", env={"HOME": str(tmp_path)})
    assert result.returncode == 0 and (tmp_path / "f.csv").read_text().startswith("table,row,")


def test_instruction_counts_repeat_exactly_and_include_the_gates_fences():
    """The table itself fails unless its four boots take one path, and count a known function right."""
    (row,) = bench.measure(BUILD, "instructions", "pair-page").rows
    assert row.figures["both"] > row.figures["fences"] >= 2
    assert row.figures["CSR writes"] == 4  # each of the two calls turns interrupts off and back on
    assert all(figure == round(figure) for figure in row.figures.values())


@pytest.mark.parametrize("extra, message", [((10, 4, 8), "miscounted"), ((10, 4, 5), "another path")])
def test_a_wrong_count_of_a_known_function_is_an_error(extra, message):
    counts = {"": 10} | {f"{kind}:": 10 + more for kind, more in zip(fences.KINDS, extra)}
    rows = {f"{run}calibration": {"pairs": [1], "allocate": [n], "free": [0]} for run, n in counts.items()}
    with pytest.raises(Failure, match=message):
        tables.instructions(invented(rows))


def test_the_kernel_refuses_to_count_without_icount():
    result = make("qemu", "SMP=1", "ARGS=run=bench test=instructions/")
    assert result.returncode != 0 and "-icount shift=0" in result.stdout


def test_the_kernel_times_a_workload_on_a_small_machine():
    result = make("qemu", "SMP=3", "ARGS=run=bench test=bulk-2MiB")
    assert result.returncode == 0, result.stdout
    assert set(samples_of(result.stdout).rows["throughput/bulk-2MiB"]) == {"hartwood", "control"}


@pytest.mark.parametrize(
    "flags, settings, message",
    [
        ([], {"TABLE": "object"}, "TABLE is one or more of linux, objects,"),
        ([], {"TABLE": "metadata", "ROW": "nothing"}, "no row of the table metadata"),
        ([], {"TABLE": "metadata", "CSV": "/no/such/folder.csv"}, "/no/such/folder.csv"),
        ([], {"TABLE": "metadata", "ROUNDS": "0"}, "ROUNDS is a number"),
        (["--docs"], {"TABLE": "metadata", "ROW": "buddy"}, "whole tables"),
    ],
)
def test_a_bad_setting_is_named(flags, settings, message):
    result = run(sys.executable, "-B", bench.__file__, BUILD, *flags, env=settings)
    assert result.returncode == 1 and message in result.stderr


def test_a_preloaded_allocator_cannot_pass_for_glibc():
    result = run(PROGRAM, "objects", env={"LD_PRELOAD": "libjemalloc.so.2"})
    assert result.returncode == 1 and "LD_PRELOAD" in result.stderr


def test_every_contender_touches_at_least_what_is_live():
    (row,) = bench.measure(BUILD, "touched", "lifetimes/1", "2").rows
    assert all(row.figures[name] >= row.figures["live"] > 16 for name in ["hartwood", *tables.PEERS])


def test_a_bystanders_loss_is_a_share_of_its_quiet_speed():
    times = {"quiet": [90], "without": [900], "with": [100]}
    (row,) = tables.pressure(invented({"pressure/pair-64": times})).rows
    assert list(row.figures.values()) == pytest.approx([90, 10])


def test_the_manual_shows_the_longest_stretch_of_each_kind_of_call():
    samples = Samples()
    output = "empty 9 9 9 9\nmm_kfree  1 40 0 0\nmm_free_pages 30 2 0 0\n"
    with pytest.raises(Failure, match="did not finish"):
        interrupts.read(samples, output, "")
    interrupts.read(samples, output + "bounds: 35 without a pause, 99 with one\n", "")
    table = interrupts.table(samples)
    assert digests.longest_stretches(table).endswith(": |\n| frees | 30 | 40 |  |  |")
    assert [row.missed for row in table.rows] == [["4 GiB"], []]


def object_table(ratios):
    peers = dict.fromkeys(tables.PEERS, [100])
    rows = {f"objects/{row}": peers | {"hartwood": [100 * value]} for row, value in ratios.items()}
    return tables.objects(invented(rows))


@pytest.fixture
def page(tmp_path, monkeypatch):
    """A copy of the page, which bench.run writes in place of the real one."""
    (tmp_path / "charts").mkdir()
    (tmp_path / "page.md").write_text(bench.PAGE.read_text())
    (tmp_path / "readme.md").write_text(bench.README.read_text())
    monkeypatch.setattr(bench, "PAGE", tmp_path / "page.md")
    monkeypatch.setattr(bench, "README", tmp_path / "readme.md")
    monkeypatch.setattr(bench, "describe_machine", lambda: "this machine")
    for name in ("ROW", "ROUNDS", "CSV"):
        monkeypatch.delenv(name, raising=False)
    return Page(bench.PAGE, bench.README)


def section(page, name):
    return find(page.path.read_text(), name)[1]


def test_the_pages_show_the_figures_of_the_csv():
    page = Page(bench.PAGE, bench.README)
    for path, text in page.texts(page.machine()).items():
        assert path.read_text() == text


def test_the_manual_names_every_table():
    text = bench.PAGE.read_text()
    assert [name for name in tables.TABLES if not re.search(rf"(`|TABLE=|bench-){name}`", text)] == []


def test_a_table_is_refreshed_alone_and_a_failed_one_loses_no_other(page, monkeypatch):
    page.put("objects", object_table({"slow/1": 2}), "this machine")
    page.put("memory", object_table({"stale/1": 2}), "this machine")
    measure = bench.measure

    def fail_at_memory(build, name, row, rounds):
        if name == "memory":
            raise Failure("a row broke")
        return measure(build, name, "default/4")

    monkeypatch.setattr(bench, "measure", fail_at_memory)
    monkeypatch.setenv("TABLE", "memory,metadata")
    with pytest.raises(Failure, match="could not measure memory$"):
        bench.run(BUILD, for_docs=True)
    assert "| `slow` | 2.00 |" in section(page, "objects") and "| `default` |" in section(page, "metadata")
    assert NOT_MEASURED in section(page, "memory") and NOT_MEASURED in section(page, "losses")
    assert "stale/1" not in page.path.read_text() + page.figures.read_text()


def test_the_page_never_mixes_two_machines(page, monkeypatch):
    monkeypatch.setenv("TABLE", "full")
    with pytest.raises(Failure, match="another machine"):
        bench.run(BUILD, for_docs=True)


def test_the_losses_name_the_worst_row():
    table = object_table({"level/1": 1.004, "slow/1": 1.5, "slower/2": 3, "fast/1": 0.5})
    assert digests.losses(table, table, table, table).count("| 2 of 4 | `slower/2` | 3.00 |") == 4


def linux_table(loops):
    """From {loop: (Linux's instructions, Hartwood's)} for a pair."""
    rows = {
        f"linux/{loop}/{kernel}": {"instructions": [10 * count], "pairs": [10]}
        for loop, counts in loops.items()
        for kernel, count in zip(("linux", "hartwood"), counts)
    }
    return linux.table(invented(rows))


def test_counts_belong_to_no_machine_and_the_readme_shows_the_worst_loop_of_each_kind(page):
    loops = dict.fromkeys(["reclaimable-a", "page-a", "batch-a", "order3-a", "order9-a"], (100, 50))
    machine = page.machine()
    page.check(["linux"], "this machine")
    page.put("linux", linux_table(loops | {"kmalloc-a": (400, 100), "cache-a": (10, 30)}), "this machine")
    assert page.machine() == machine
    assert "| objects | 10 | 30 | 3.00 | 0.25 |" in page.readme.read_text()
    page.put("objects", object_table({"slow/1": 2}), "this machine")
    assert "linux,cache-a,ratio,3," in page.figures.read_text()


def test_the_readme_counts_the_loops_beside_linux():
    loops = re.findall(r'^    \{"', (linux.LOOPS / "loops.c").read_text(), re.M)
    assert f"the same {len(loops)} loops" in bench.README.read_text()


def test_a_linux_that_does_not_finish_gives_no_figures(monkeypatch):
    monkeypatch.setattr(linux, "output_of", lambda *_: "Kernel panic: loops: an allocation failed\n")
    with pytest.raises(Failure, match="an allocation failed"):
        linux.measure(Samples(), BUILD, "")


@pytest.mark.slow
def test_hartwood_runs_every_loop_of_the_table_beside_linux():
    loops = list(samples_of(linux.run_hartwood()).under("linux"))
    assert len(loops) == 29
    assert all(columns["instructions"][0] > columns["pairs"][0] > 0 for _, columns in loops)


def test_the_footprint_has_code_stack_and_memory():
    """The program itself fails unless its workload moves pages and shrinks caches."""
    (row,) = bench.measure(BUILD, "footprint", "Os").rows
    assert row.figures["text"] > row.figures["stack"] > 256 and row.figures["memory"] > 2 * 4096


@pytest.mark.slow
def test_a_whole_run_has_every_table(tmp_path):
    _, lines = make_bench(tmp_path)
    assert {line["table"] for line in lines.values()} == set(tables.TABLES) - {"linux"}
