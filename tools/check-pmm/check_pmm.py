"""Checks the allocators in one file of a ucore lab, or in all files of a folder, on the host.

usage: check_pmm.py CHECKER.a ADAPTER.a, with the path in $PMM_FILE; check-pmm.mk has the rest
"""

import os
import signal
import sys
from pathlib import Path

from pmm_class import check_class
from pmm_file import Verdict, check_parts, conclude
from pmm_rows import row_of, try_csv, write_csv
from pmm_tools import Failure, shown_path, transcript


def find_given() -> tuple[Path, Path]:
    """The file or folder, and where relative paths start."""
    given = os.environ.get("PMM_FILE", "")
    if not given:
        raise Failure("Name the file or folder to check: make check-pmm PMM=path/to/buddy_pmm.c")
    # After `make -C`, a relative path may start where make was typed.
    starts = [Path("."), Path(os.environ["PMM_START"])]
    for start in starts:
        place = start / os.path.expanduser(given)
        if place.is_file() or place.is_dir():
            return place.resolve(), start
    raise Failure(f"{given}: {'not a file' if os.path.exists(given) else 'no such file'}")


def main() -> bool:
    verdict, csv = Verdict(), None
    archives = [Path(argument).resolve() for argument in sys.argv[1:]]
    try:
        given, start = find_given()
        if name := os.environ.get("PMM_CSV"):
            try_csv(start / os.path.expanduser(name))
            csv = start / os.path.expanduser(name)
        if given.is_dir() and "PMM_SCRATCH" not in os.environ:  # in a class, it is one that is locked
            return check_class(given, archives, csv)
        check_parts(given, archives, verdict)
    except BrokenPipeError:
        raise
    except (Failure, OSError) as failure:
        verdict.omit("the file" if not verdict.checked else "the rest of the file", failure)
    passed = conclude(verdict)
    if csv is not None and given.is_file():
        write_csv(csv, [row_of(shown_path(given.name), "".join(transcript))])
    return passed


if __name__ == "__main__":
    for number in (signal.SIGTERM, signal.SIGHUP):  # so that what it started is stopped too
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(0 if main() else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # as after `| head`; flushing at exit would only fail again
        os._exit(1)
