"""Boots the kernel for a test. From any folder of tests/: `from kernel.booting import boot`."""

import contextlib
import os
import re
import select
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("BUILD", "build")
CROSS = os.environ.get("CROSS", "riscv64-unknown-elf-")


@dataclass
class Run:
    status: int
    text: str

    def passed(self) -> "Run":
        assert (self.status, self.text.splitlines()[-1]) == (0, "RESULT: PASS"), self.text
        return self

    def stressed(self) -> "Run":
        """Passed, with the stress run in full and not skipped for want of memory."""
        self.passed()
        for test in ("pages", "objects", "hand-over", "exhaust", "moves", "interrupts"):
            self.ran(f"stress.{test}")
        return self

    def failed(self) -> "Run":
        assert (self.status, self.text.splitlines()[-1]) == (1, "RESULT: FAIL"), self.text
        return self

    def line(self, pattern: str) -> re.Match[str]:
        """The first line that begins with `pattern`, which must exist."""
        match = re.search("^" + pattern, self.text, re.MULTILINE)
        assert match, f"no line matches {pattern!r}:\n{self.text}"
        return match

    def ran(self, test: str) -> None:
        """The test passed, and was not skipped."""
        self.line(rf"ok \d+ (- )?{re.escape(test)}$")

    def ranges(self, word: str, rest: str = "") -> list[tuple[int, int]]:
        """From the boot log's `memory`, `reserved` or `usable` lines."""
        pattern = rf"^{word} \[(0x\w+), (0x\w+)\).*{rest}"
        return [(int(m[1], 16), int(m[2], 16)) for m in re.finditer(pattern, self.text, re.M)]


class Machine:
    """The kernel under the runner of `make qemu`, for a test that talks to it. Use in a `with`."""

    def __init__(
        self,
        args: str = "",
        *,
        smp: int | str = 4,
        mem: str = "128M",
        machine: str = "virt",
        flags: Sequence[object] = (),
        debug: bool = False,
        timeout: int | None = 240,
    ) -> None:
        settings = {"ARGS": args, "SMP": str(smp), "MEM": mem, "MACHINE": machine}
        settings |= {"QEMU_FLAGS": shlex.join(map(str, flags)), "TIMEOUT": str(timeout or "")}
        folder = BUILD / ("kernel-debug" if debug else "kernel")
        runner = [sys.executable, "-B", ROOT / "tools/qemu.py", folder]
        self.start(runner, settings, (timeout or 600) + 10)

    def start(self, command: Sequence[object], settings: dict[str, str], timeout: int) -> None:
        self.deadline = time.monotonic() + timeout
        self.output = b""
        self.seen = 0
        self.process = subprocess.Popen(
            [str(word) for word in command],
            env={**os.environ, **settings},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            start_new_session=True,
        )

    def __enter__(self) -> "Machine":
        return self

    def __exit__(self, *exception: object) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.__exit__(None, None, None)

    def send(self, text: str) -> None:
        assert self.process.stdin is not None
        self.process.stdin.write(text.encode())

    def expect(self, pattern: str) -> str:
        """Waits for `pattern`, and returns the output from the last match to the end of this one."""
        assert self.process.stdout is not None
        while not (match := re.search(pattern.encode(), self.output[self.seen :])):
            wait = max(0.0, self.deadline - time.monotonic())
            ready = select.select([self.process.stdout], [], [], wait)[0]
            data = os.read(self.process.stdout.fileno(), 65536) if ready else b""
            assert data, f"{pattern!r} never came:\n{self.output.decode(errors='replace')}"
            self.output += data.replace(b"\r", b"")
        self.seen += match.end()
        return self.output[self.seen - match.end() : self.seen].decode(errors="replace")

    def finish(self, last_input: str = "") -> Run:
        """Ends the input, and waits for the end of the run."""
        rest, _ = self.process.communicate(last_input.encode(), self.deadline - time.monotonic())
        return Run(self.process.returncode, (self.output + rest).decode(errors="replace"))


class BareQemu(Machine):
    """QEMU without the runner, which passes no input to a boot loader."""

    def __init__(self, *flags: object, serial: str = "stdio") -> None:
        console = ["-display", "none", "-monitor", "none", "-serial", serial, "-nic", "none"]
        self.start(["qemu-system-riscv64", *console, *flags], {}, 240)


def boot(args: str = "", *, stdin: str = "", **settings: Any) -> Run:
    """One whole run, with Machine's `settings`. `stdin` is for run=monitor."""
    with Machine(args, **settings) as kernel:
        return kernel.finish(stdin)
