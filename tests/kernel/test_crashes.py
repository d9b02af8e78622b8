"""Each fault gets its own report, a backtrace to the line that committed it, and RESULT: FAIL."""

import re

import pytest
from kernel.booting import boot
from support import ROOT

PANIC = r"panic: hart \d+ \(cpu 3\): "


def source_line(run, function):
    """The text of the line that the first mention of `function` in the backtrace points at."""
    match = run.line(rf"  (?:pc )?\[<0x\w+>\] {function} at ([\w/.]+):(\d+)")
    return (ROOT / match[1]).read_text().splitlines()[int(match[2]) - 1]


@pytest.mark.parametrize(
    "kind, report, function, code",
    [
        ("panic", "crash=panic was asked for", "commit_panic", "sync_panic("),
        ("write-text", "store page fault .*: write to kernel text", "write_text", "= 0;"),
        ("write-text-alias", "store page fault .*: write to kernel text", "write_text_alias", "= 0;"),
        ("write-constant", "store page fault .*: write to read-only", "write_constant", "= 0;"),
        ("jump-data", "fetch page fault .*: jump into data", "jump_into_data", "code_in_data"),
        ("illegal-instruction", "illegal instruction", "run_illegal_instruction", "unimp"),
        ("read-unmapped", "load page fault .*: nothing is mapped", "read_until_fault", "page"),
        ("vfree-twice", r"vfree\(0x\w+\): .*already free", "vfree_twice", "vfree("),
    ],
)
def test_fault(kind, report, function, code):
    run = boot(f"crash={kind}").failed()
    run.line(PANIC + report)
    assert code in source_line(run, function)
    assert "job(" in source_line(run, "jobs_serve")
    assert "did not stop" not in run.text


@pytest.mark.parametrize("smp", [1, 4])
def test_stack_overflow(smp):
    run = boot("crash=stack-overflow", smp=smp).failed()
    run.line(rf"panic: hart \d+ \(cpu {smp - 1}\): store page fault .*: stack overflow")
    assert run.text.count("recurse at kernel/crash.c") > 10


@pytest.mark.parametrize("smp", [2, 8])
def test_harts_that_fail_at_once_give_one_whole_report(smp):
    run = boot("crash=panic-all", smp=smp).failed()
    report = run.text.partition("harts online\n")[2].splitlines()
    assert re.fullmatch(r"panic: hart \d+ \(cpu \d\): (crash=panic-all|illegal instr).*", report[0])
    assert report[1] == "backtrace:" and "panic_together at" in run.text
    assert all(re.match(r"  (pc )?\[<0x\w+>\] \w+ at ", line) for line in report[2:-1]), run.text


def test_failed_check():
    run = boot("crash=check").failed()
    run.line("not ok")
    assert "tests/kernel/list.c" in run.text and "panic" not in run.text


def test_the_watchdog_finds_an_endless_loop():
    run = boot("crash=hang").failed()
    run.line(r"panic: .*hang: no output for 1 s")
    run.line(r".* commit_hang at kernel/crash.c")


def test_the_watchdog_finds_a_deadlock_with_interrupts_off():
    run = boot("crash=deadlock").failed()
    run.line(r"panic: .*hang: no output for 1 s")
    assert len(re.findall("lock_and_meet at", run.text)) == 4


def test_the_runner_ends_a_frozen_machine():
    boot("crash=freeze", smp=1, timeout=2).failed().line("error: hang: no result after 2 s")


@pytest.mark.slow
def test_the_runner_ends_a_frozen_machine_unasked():
    boot("crash=freeze", smp=1, timeout=None).failed().line("error: hang: no output for 93 s")


def test_an_unknown_kind_lists_the_kinds():
    boot("crash=nonsense").failed().line("error: crash= takes .*stack-overflow")
