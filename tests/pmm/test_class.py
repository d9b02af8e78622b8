"""`make check-pmm` on a folder, as a teaching assistant runs it."""

import csv
import os
import pty
import subprocess
import sys

import pytest
from checking import ARCHIVES, KEEPS_REF, NO_BREAK, check, edited
from support import ROOT, make


def put(folder, name, text):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_each_submission_gets_a_row(tmp_path):
    folder, saved = tmp_path / "the class", tmp_path / "成绩 $(x).csv"
    lab = "张 三/lab2/kern"
    put(folder, f"{lab}/mm/best_fit_pmm.c", edited("fit_pmm.c"))
    put(folder, f"{lab}/mm/pmm.c", "void *kmalloc(size_t n) { return for RISC-V only; }")
    put(folder, f"{lab}/trap/trap.c", "#error for RISC-V only")
    put(folder, "=1+1.c", edited("fit_pmm.c", [NO_BREAK]))
    put(folder, 'b,"c"/mine.c', edited("fit_pmm.c", [NO_BREAK, KEEPS_REF]))
    put(folder, os.fsdecode("李四".encode("gbk") + b"/\x1b[2J.c"), "int x = ;\n")
    put(folder, "e/helper.c", "int helper(void) { return 7; }\n")
    put(folder, ".git/old_pmm.c", "")
    result = make("check-pmm", f"PMM={folder}", f"CSV={saved}")
    assert result.returncode != 0 and result.stdout.endswith("RESULT: FAIL\n")
    head, inherited, own, good, broken = rows = rows_of(saved)
    assert head == ["path", "result", "policy", "first fault"]
    assert inherited[:3] == ["'=1+1.c", "fail", "first-fit"] and inherited[3].startswith("inherited")
    assert own == ['b,"c"/mine.c', "fail", "first-fit", "it hands out a page with a stale ref"]
    assert good == [f"{lab}/mm/best_fit_pmm.c", "pass", "first-fit", ""]
    assert broken[:2] == ["李四/?[2J.c", "not checked"] and "error: expected expression" in broken[3]
    printed = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert all(" ".join(" ".join(row).lstrip("'").split()) in printed for row in rows), result.stdout
    assert "1 pass, 2 fail, 1 not checked. Of those that fail, 1 has only the inherited fault." in printed
    assert "No allocator was found in e/helper.c." in printed and "\x1b" not in result.stdout
    assert "Left out as the rest of a kernel: 2 C files." in printed


def test_a_file_that_hangs_is_stopped_and_the_rest_go_on(tmp_path):
    os.mkfifo(tmp_path / "never")
    put(tmp_path, "a/hangs_pmm.c", f'#include "{tmp_path}/never"\n')
    put(tmp_path, "b/broken_pmm.c", "int x = ;\n")
    output = check(tmp_path, passes=False, variables={"TIMEOUT": "3"})
    assert "stopped after 3 seconds" in output and "does not compile" in output
    with pytest.raises(OSError, match="No such device"):  # its compiler no longer waits there
        os.open(tmp_path / "never", os.O_WRONLY | os.O_NONBLOCK)


def test_a_good_class_passes_and_a_terminal_shows_the_progress(tmp_path):
    put(tmp_path, "slub.c", edited("slub.c"))
    ours, theirs = pty.openpty()
    command = [sys.executable, "-B", ROOT / "tools/check-pmm/check_pmm.py", *ARCHIVES]
    variables = {**os.environ, "PMM_FILE": str(tmp_path), "PMM_START": "."}
    result = subprocess.run(command, env=variables, stdout=subprocess.PIPE, stderr=theirs, text=True, timeout=300)
    assert result.returncode == 0 and result.stdout.endswith("RESULT: PASS\n")
    assert "slub.c pass objects" in " ".join(result.stdout.split())
    assert b"checked 0 of 1 files" in os.read(ours, 4096)
    os.close(ours), os.close(theirs)


def test_a_single_file_keeps_its_report_and_can_save_its_row(tmp_path):
    path = put(tmp_path, "own.c", "int x = ;\n")
    assert check(path, passes=False, variables={"CSV": str(tmp_path / "row.csv")}) == check(path, passes=False)
    assert rows_of(tmp_path / "row.csv")[1][:2] == ["own.c", "not checked"]


@pytest.mark.parametrize(
    "name, value, words",
    [
        ("CSV", "{}/missing/rows.csv", "cannot be written: No such file"),
        ("CSV", "{}/a_pmm.c", "would be overwritten"),
        ("TIMEOUT", "soon", 'TIMEOUT is a number of seconds, not "soon"'),
    ],
)
def test_a_bad_variable_is_explained_before_any_work(tmp_path, name, value, words):
    path = put(tmp_path, "a_pmm.c", "int x;\n")
    output = check(tmp_path, passes=False, variables={name: value.format(tmp_path)})
    assert words in output and "checking:" not in output and path.read_text() == "int x;\n"


def test_an_empty_folder_does_not_pass(tmp_path):
    assert "No C file below" in check(tmp_path, passes=False)
