"""One row for each file of a class: read from the file's report, and written as text or as CSV."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path

from pmm_file import NO_FAULT
from pmm_tools import Failure, printable

PASS, FAIL, NOT_CHECKED = "pass", "fail", "not checked"
FROM_SKELETON = "The lab's own skeleton has this mistake"  # as in pages/report.c
INHERITED = "inherited from the lab's skeleton: the sorted insert has no `break`"


@dataclass(frozen=True)
class Row:
    path: str
    result: str
    policy: str = ""
    fault: str = ""  # or why it was not checked

    def text(self, path_width: int) -> str:
        padding = " " * (path_width - width(self.path))
        return f"{self.path}{padding}  {self.result:11}  {self.policy:15}  {self.fault}".rstrip()


HEADINGS = Row("path", "result", "policy", "first fault")


def width(text: str) -> int:
    """In a terminal, where a Chinese character takes two columns."""
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def policy_in(report: str) -> str:
    names = re.findall(r"^policy: +([\w-]+)", report, re.M) + re.findall(r"^(objects): ", report, re.M)
    return " + ".join(dict.fromkeys(names))


def first_fault_in(report: str) -> str:
    """The student's own faults come before the one that the whole class was given."""
    for text in re.split(r"^fault \d+: ", report, flags=re.M)[1:]:
        if FROM_SKELETON not in " ".join(text.split()):
            title, details = text.split("\n", 1)
            place = re.match(r"  In [\w -]+ at\s+(\S+:\d+)", details)
            return f"{title}, at {place[1]}" if place else title
    return INHERITED


def omission_in(report: str) -> str:
    """Of the compiler's complaints, only the first error."""
    first, _, rest = report.split("not checked: ", 1)[-1].partition("\n")
    error = re.search(r"^.*(error|out of memory).*", rest, re.M) if first.endswith(":") else None
    return first.removeprefix("the file. ") + (f" {error[0]}" if error else "")


def row_of(path: str, report: str) -> Row:
    policy = policy_in(report)
    if report.endswith("RESULT: PASS\n"):
        return Row(path, PASS, policy)
    if not report.endswith("RESULT: FAIL\n"):
        last_words = report.strip().rpartition("\n")[2]
        return Row(path, NOT_CHECKED, policy, printable(f"The checker itself stopped. {last_words}"))
    if report.endswith(f"{NO_FAULT}\nRESULT: FAIL\n"):
        return Row(path, NOT_CHECKED, policy, printable(omission_in(report)))
    return Row(path, FAIL, policy, printable(first_fault_in(report)))


def as_text(cell: str) -> str:
    """A spreadsheet takes a cell that begins with one of these for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def try_csv(path: Path) -> None:
    """To find out at once, and not after all the work."""
    if path.suffix in (".c", ".h"):
        raise Failure(f"CSV={path} looks like a source file, and would be overwritten.")
    try:
        path.open("a").close()
    except OSError as error:
        raise Failure(f"CSV={path} cannot be written: {error.strerror}.") from error


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    """With a byte order mark, without which Excel garbles Chinese names."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([as_text(cell) for cell in astuple(row)] for row in [HEADINGS, *rows])
