"""Finds the files of a class that may hold an allocator."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from pmm_objects import DEFINES_ALLOC
from pmm_tools import decode, shown_path

DEFINES_MANAGER = re.compile(r"\bstruct\s+pmm_manager\s+(const\s+)?\w+\s*=")
USUAL_NAME = re.compile(r"_pmm|buddy|sl[aou]b|_fit|kmalloc", re.I)
ABOUT_TESTS = re.compile(r"test|check", re.I)
LAB_FOLDERS = {"kern", "libs", "user", "tools", "boot"}


@dataclass(frozen=True)
class Submission:
    path: Path
    name: str  # as shown
    is_certain: bool  # if not, it gets no row when it compiles and has nothing to check


def is_in_lab(path: Path) -> bool:
    return any(
        folder.name == "kern" or (folder.name in LAB_FOLDERS and (folder.parent / "kern").is_dir())
        for folder in path.parents
    )


def defines_allocator(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            text = decode(file.read(1 << 22))
    except OSError:
        return True  # its row will say why it was not checked
    # The skeleton's pmm.c has a kmalloc in later labs.
    return bool(DEFINES_MANAGER.search(text) or (path.name != "pmm.c" and DEFINES_ALLOC.search(text)))


def find_submissions(given: Path) -> tuple[list[Submission], int]:
    """Also counts the C files that are the rest of a kernel."""

    def submission(path: Path, is_certain: bool) -> Submission:
        return Submission(path, shown_path(path.relative_to(given)), is_certain)

    def unreadable(error: OSError) -> None:
        found.append(submission(Path(error.filename), True))

    found: list[Submission] = []
    others = 0
    for folder, folders, names in os.walk(given, onerror=unreadable):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(folder, name) for name in names if re.fullmatch(r"[^.].*\.c", name, re.I | re.S)):
            if not path.is_file() or defines_allocator(path):
                found.append(submission(path, True))
            elif USUAL_NAME.search(path.name) and not ABOUT_TESTS.search(path.name):
                found.append(submission(path, path.name.endswith("_pmm.c")))
            elif path.name != "pmm.c" and not is_in_lab(path):
                found.append(submission(path, False))
            else:
                others += 1
    return sorted(found, key=lambda one: one.name), others
