"""Checks the page managers and the object allocator of one file, and prints the report."""

import os
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pmm_addresses import Entries, find_fixed_address, without_faults_of
from pmm_objects import DEFINES_ALLOC, HOW_TO_NAME, Allocator, Finder, Unclear
from pmm_symbols import Symbols
from pmm_tools import Failure, decode, say
from pmm_workshop import EDITED_HEADERS, Workshop

NEVER_STARTED, ON_BAD_PAGES = 3, 4  # as in objects/judge.h
NO_FAULT = "No fault was found. The result is FAIL only because the check could not be completed."
NOTHING_TO_CHECK = "The file defines no `const struct pmm_manager NAME = {...};`"


@dataclass
class Verdict:
    checked: bool = False  # something was
    faulty: bool = False
    incomplete: bool = False  # something that the file is known to have could not be checked
    omissions: list[str] = field(default_factory=list)

    def record(self, status: int) -> None:
        self.checked = True
        self.faulty |= status != 0

    def omit(self, what: str, why: object, is_required: bool = True) -> None:
        self.omissions.append(f"not checked: {what}. {why}")
        self.incomplete |= is_required

    @property
    def passed(self) -> bool:
        return self.checked and not self.faulty and not self.incomplete


class Bench:
    """The file, compiled with our headers or, where those fail, with more and more of its own."""

    def __init__(self, scratch: Path, source: Path, archives: Sequence[Path]) -> None:
        self.scratch, self.source, self.archives = scratch, source, archives
        self.untried = [
            edited for edited in EDITED_HEADERS if not edited or (source.parent / edited[-1]).is_file()
        ]
        self.workshop = self.next_workshop([])

    def next_workshop(self, complaints: list[str]) -> Workshop:
        while self.untried:
            try:
                return Workshop(Path(tempfile.mkdtemp(dir=self.scratch)), self.source, self.untried.pop(0))
            except Failure as failure:
                complaints.append(str(failure))
        raise Failure(f"{self.source.name} does not compile:\n{min(complaints, key=len)}")

    def build(self, more: Sequence[str] = (), stand_ins: str = "") -> Path:
        """A macro that our headers lack looks like a function, and shows only when linking."""
        checker, adapter = self.archives
        complaints: list[str] = []
        untried, workshop = list(self.untried), self.workshop
        try:
            while True:
                try:
                    program = workshop.build(checker, adapter, more, stand_ins)
                    break
                except Failure as failure:
                    complaints.append(str(failure))
                workshop = self.next_workshop(complaints)
        finally:
            self.untried = untried
        if workshop.edited:
            say(
                f"note:      it needs additions to the course's headers; using your own {workshop.edited[-1]}"
            )
        return program


def run_checker(program: Path, arguments: Sequence[str], show: Callable[[str], None]) -> int:
    """Shows the report as it comes, and returns the status."""
    with subprocess.Popen(
        [program, *arguments], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, env={"LC_ALL": "C"}
    ) as process:
        for line in process.stdout or []:
            show(decode(line).rstrip("\r\n"))
    if process.returncode not in (0, 1, NEVER_STARTED, ON_BAD_PAGES):
        raise Failure(f"The checker itself stopped with status {process.returncode}.")
    return process.returncode


def judge(bench: Bench, program: Path, arguments: Sequence[str], entries: Entries, verdict: Verdict) -> int:
    """As run_checker, but a fault does not count if a fixed address may be its cause."""
    address, tainted = find_fixed_address(bench.workshop, entries)
    if address is None:
        return run_checker(program, arguments, say)
    lines: list[str] = []
    status = run_checker(program, arguments, lines.append)
    report, kept, dropped = without_faults_of(tainted, "\n".join(lines) + "\n")
    if status != 0 and kept == 0:
        raise Failure(str(address))
    say(report.removesuffix("\n"))
    if dropped != 0:
        verdict.omit(f"sequences that call {' or '.join(tainted)}", address)
    return status


def check_managers(bench: Bench, verdict: Verdict) -> None:
    try:
        program, slots = bench.build(), Symbols(bench.workshop).slots
        entries = [(member, function) for (_, member), function in slots.items()]
        verdict.record(judge(bench, program, [], entries, verdict))
    except Failure as failure:
        verdict.omit(", ".join(bench.workshop.managers), failure)


def check_objects(bench: Bench, allocator: Allocator, verdict: Verdict) -> None:
    try:
        program = bench.build(allocator.glue(), allocator.stand_ins)
        slots = Symbols(bench.workshop).slots
        starts = [*allocator.inits, *(slots.get((allocator.manager, m), "") for m in ("init", "init_memmap"))]
        entries = [(allocator.alloc.name, name) for name in (allocator.alloc.name, *starts)]
        entries.append((allocator.free.name, allocator.free.name))
        status = judge(bench, program, allocator.arguments(), entries, verdict)
        if status == ON_BAD_PAGES:
            raise Failure(f"They take their pages straight from {allocator.manager}, so mend that first.")
        if status == NEVER_STARTED:
            raise Failure(
                f"Perhaps {' or '.join(allocator.possible_inits)} must be called first. "
                "Name the function with KMALLOC_INIT=, or say KMALLOC_INIT=none."
            )
        verdict.record(status)
    except Failure as failure:
        verdict.omit(allocator.title, failure)


def mention_neighbours(source: Path, verdict: Verdict) -> None:
    for other in sorted(source.parent.glob("*.c")):
        if other.name in (source.name, "pmm.c") or not (other.is_file() and os.access(other, os.R_OK)):
            continue
        if DEFINES_ALLOC.search(decode(other.read_bytes())):
            verdict.omit(f"the object allocator in {other.name}", "Give that file as PMM to check it.", False)


def check_parts(source: Path, archives: Sequence[Path], verdict: Verdict) -> None:
    with tempfile.TemporaryDirectory(dir=os.environ.get("PMM_SCRATCH", archives[0].parent)) as scratch:
        bench = Bench(Path(scratch), source, archives)
        managers, allocator = bench.workshop.managers, None
        try:
            allocator = Finder(bench.workshop).find()
        except Failure as failure:
            verdict.omit("objects", failure, is_required=not isinstance(failure, Unclear))
        if not managers and allocator is None:
            if verdict.omissions:
                return
            bench.build()  # a name that nothing defines is the more useful thing to say
            raise Failure(
                f"{NOTHING_TO_CHECK}, and no object allocator was found in it. If it has one: {HOW_TO_NAME}"
            )
        pages = f"{len(managers)} page manager{'s' * (len(managers) != 1)}" if managers else "no page manager"
        objects = "" if verdict.omissions else f" and {'an' if allocator else 'no'} object allocator"
        say(f"checking:  {pages}{objects}\n")
        if managers:
            check_managers(bench, verdict)
        if allocator is not None:
            check_objects(bench, allocator, verdict)
    mention_neighbours(source, verdict)


def conclude(verdict: Verdict) -> bool:
    for omission in verdict.omissions:
        say(omission)
    if not verdict.passed and not verdict.faulty:
        say(NO_FAULT)
    say("RESULT: PASS" if verdict.passed else "RESULT: FAIL")
    return verdict.passed
