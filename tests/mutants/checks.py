"""The checks that mutants are run against, and the scratch copy that they run in."""

import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mutant import Mutant

ROOT = Path(__file__).resolve().parents[2]
PARTS = (".ci", "Makefile", "arch", "host-sim", "kernel", "mm", "sync", "tests", "tools")
CHECK_SECONDS = 120  # many times what any check needs
BUILD_SECONDS = 600
HOST_CFLAGS = "-O0"  # each mutant compiles all of mm/ again, and most then fail at once


class Broken(Exception):
    """Something went wrong that says nothing about the mutant."""


@dataclass(frozen=True)
class Check:
    program: str  # for make
    command: tuple[str, ...]
    finding: str  # matches the line of its output that says what it found


def explorer(scenario: str, variant: str = "explore") -> Check:
    program = f"build/{variant}/hartwood-{variant.removesuffix('-debug')}"
    finding = r"(?<= failed: )(?!expected mm_check).*?(?=, at \S+$|$)|^mm_check: .*"
    return Check(program, (program, f"scenario={scenario}"), finding)


def suite(variant: str, *options: str) -> Check:
    program = f"build/{variant}/hartwood-sim"
    finding = r"ThreadSanitizer: [a-zA-Z -]+|^panic: .*|^not ok .*"
    return Check(program, (program, "seed=1", "seconds=1", *options), finding)


OTHER_CHECKS = {
    "suite": suite("host"),
    "debug": suite("debug"),
    "tsan": suite("tsan-gcc"),
    "adapting": Check(
        "build/host/adapting", ("build/host/adapting",), r"does not hold: .*|^panic: .*"
    ),
    "disassembly": Check(
        "build/kernel/kernel.elf",
        (sys.executable, "-B", "-m", "pytest", "-x", "tests/kernel/test_ordering.py"),
        r"(?<=::)test_\w+",
    ),
}


def check_named(name: str) -> Check:
    """`explore SCENARIO`, `explore-debug SCENARIO`, `weak SCENARIO`, `suite TEST`, or another."""
    kind, _, part = name.partition(" ")
    if not part:
        return OTHER_CHECKS[name]
    return suite("host", f"test={part}") if kind == "suite" else explorer(part, kind)


@dataclass(frozen=True)
class Outcome:
    status: int | None  # None: it ran out of time
    output: str


class Scratch:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        for part in PARTS:
            if (ROOT / part).is_dir():
                shutil.copytree(ROOT / part, folder / part)
            else:
                shutil.copy(ROOT / part, folder)

    def run(self, *command: str, seconds: int = CHECK_SECONDS) -> Outcome:
        # Nothing of the make that started us, such as BUILD, may reach the copy.
        kept = ("PATH", "HOME", "TMPDIR", "CROSS", "PYTHON")
        environment = {name: os.environ[name] for name in kept if name in os.environ}
        with subprocess.Popen(
            command,
            cwd=self.folder,
            env={**environment, "TSAN_OPTIONS": "halt_on_error=1", "CFLAGS": HOST_CFLAGS},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            start_new_session=True,
        ) as process:
            try:
                output = process.communicate(timeout=seconds)[0]
                return Outcome(process.returncode, output)
            except subprocess.TimeoutExpired:
                pass
            finally:
                if process.returncode is None:  # out of time, or we were interrupted
                    os.killpg(process.pid, signal.SIGKILL)
            return Outcome(None, process.communicate()[0])

    def try_check(self, check: Check) -> Outcome:
        built = self.run("make", f"-j{os.cpu_count() or 1}", check.program, seconds=BUILD_SECONDS)
        if built.status != 0:
            raise Broken(f"{check.program} does not build:\n{built.output}")
        return self.run(*check.command)

    def finding_of(self, check: Check) -> str | None:
        """What the check finds wrong, or None if it passes."""
        outcome = self.try_check(check)
        if outcome.status == 0:
            return None
        if found := re.search(check.finding, outcome.output, re.M):
            return found[0].strip()
        if outcome.status is None:
            return f"hangs for {CHECK_SECONDS} s"
        if outcome.status < 0:
            return f"crash: {signal.strsignal(-outcome.status)}"
        raise Broken(f"{' '.join(check.command)} gave no verdict:\n{outcome.output}")

    @contextmanager
    def planted(self, mutant: Mutant) -> Iterator[None]:
        file = self.folder / mutant.file
        original = file.read_text()
        file.write_text(mutant.applied_to(original))
        try:
            yield
        finally:
            file.write_text(original)
