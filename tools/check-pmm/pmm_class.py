"""Checks the files of a class side by side, each in a process of its own, and prints their rows."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from pmm_file import NOTHING_TO_CHECK
from pmm_rows import FAIL, HEADINGS, INHERITED, NOT_CHECKED, PASS, Row, row_of, width, write_csv
from pmm_submissions import Submission, find_submissions
from pmm_tools import Failure, decode, say

SECONDS = 120  # for one file; most take 3


class Job:
    def __init__(self, submission: Submission, archives: Sequence[Path], scratch: str, seconds: int) -> None:
        self.submission, self.seconds = submission, seconds
        self.deadline = time.monotonic() + seconds
        self.report = tempfile.TemporaryFile(dir=scratch)
        self.process = subprocess.Popen(
            [sys.executable, "-B", Path(__file__).with_name("check_pmm.py"), *archives],
            env={**os.environ, "PMM_FILE": str(submission.path), "PMM_CSV": "", "PMM_SCRATCH": scratch},
            stdin=subprocess.DEVNULL,
            stdout=self.report,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # so that its compiler and its trials can be stopped with it
        )

    def is_over(self) -> bool:
        return self.process.poll() is not None or time.monotonic() > self.deadline

    def stop(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def finish(self) -> Row | None:
        is_late = self.process.poll() is None
        self.stop()
        with self.report:
            self.report.seek(0)
            report = decode(self.report.read())
        if is_late:
            why = f"It was stopped after {self.seconds} seconds. Check it alone, or raise TIMEOUT=."
            return Row(self.submission.name, NOT_CHECKED, fault=why)
        if not self.submission.is_certain and report.startswith(f"not checked: the file. {NOTHING_TO_CHECK}"):
            return None
        return row_of(self.submission.name, report)


def show_progress(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)


def seconds_allowed() -> int:
    text = os.environ.get("PMM_TIMEOUT") or str(SECONDS)
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise Failure(f'TIMEOUT is a number of seconds, not "{text}".')
    return int(text)


def check_all(
    submissions: Sequence[Submission], archives: Sequence[Path], workers: int, seconds: int
) -> Generator[Row | None, None, None]:
    """Gives the rows in the order of the submissions, each as soon as it can."""
    running: dict[int, Job] = {}
    done: dict[int, Row | None] = {}
    started = 0
    with tempfile.TemporaryDirectory(dir=archives[0].parent, ignore_cleanup_errors=True) as scratch:
        try:
            for wanted in range(len(submissions)):
                shown = None
                while wanted not in done:
                    while len(running) < workers and started < len(submissions):
                        running[started] = Job(submissions[started], archives, scratch, seconds)
                        started += 1
                    if shown != len(done):
                        shown = len(done)
                        show_progress(f"checked {shown} of {len(submissions)} files")
                    time.sleep(0.02)
                    for index in [index for index, job in running.items() if job.is_over()]:
                        done[index] = running.pop(index).finish()
                show_progress("")
                yield done[wanted]
        finally:
            for job in running.values():
                job.stop()


def summary(rows: Sequence[Row], empty: Sequence[str], others: int) -> str:
    counts = Counter(row.result for row in rows)
    text = f"{counts[PASS]} pass, {counts[FAIL]} fail, {counts[NOT_CHECKED]} not checked."
    if inherited := sum(row.fault == INHERITED for row in rows):
        text += f" Of those that fail, {inherited} ha{'s' if inherited == 1 else 've'} only the inherited fault."
    text += "".join(f"\nNo allocator was found in {name}." for name in empty)
    if others:
        text += f"\nLeft out as the rest of a kernel: {others} C file{'s' * (others != 1)}."
    return text


def check_class(given: Path, archives: Sequence[Path], csv: Path | None) -> bool:
    """Returns whether every file passed."""
    seconds = seconds_allowed()
    submissions, others = find_submissions(given)
    if not submissions:
        raise Failure(f"No C file below {given} has a page manager or an object allocator.")

    workers = min(len(os.sched_getaffinity(0)), len(submissions))
    say(f"checking:  {len(submissions)} file{'s' * (len(submissions) != 1)}, {workers} at a time\n")
    path_width = max(width(name) for name in [HEADINGS.path, *(one.name for one in submissions)])
    say(HEADINGS.text(path_width))
    rows, empty = [], []
    with closing(check_all(submissions, archives, workers, seconds)) as results:
        for row, submission in zip(results, submissions):
            if row is None:
                empty.append(submission.name)
            else:
                say(row.text(path_width))
                rows.append(row)
    say(f"\n{summary(rows, empty, others)}")
    if csv is not None:
        write_csv(csv, rows)
        say(f"The rows are saved in {csv.resolve()}.")
    passed = bool(rows) and all(row.result == PASS for row in rows)
    say("RESULT: PASS" if passed else "RESULT: FAIL")
    return passed
