"""Runs the programs that print samples."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TIME_LIMIT = 900  # seconds for one program


class Failure(Exception):
    """Why there are no figures."""


def output_of(
    *command: str | Path,
    settings: dict[str, str] | None = None,
    watch: Callable[[str], None] | None = None,
    may_fail: bool = False,
) -> str:
    """`settings` go into the environment, and `watch` sees each line as it is printed."""
    lines = []
    with subprocess.Popen(
        command,
        env=os.environ | (settings or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:

        def give_up() -> None:
            lines.append(f"it was ended after {TIME_LIMIT} s\n")
            process.terminate()

        limit = threading.Timer(TIME_LIMIT, give_up)
        limit.start()
        try:
            for line in process.stdout or ():
                lines.append(line)
                if watch:
                    watch(line)
        finally:
            limit.cancel()
    if process.returncode != 0 and not may_fail:
        words = [line for line in lines if not line.startswith("sample ")]
        raise Failure(f"{shlex.join(map(str, command))} failed:\n{''.join(words[-20:])}".rstrip())
    return "".join(lines)


def pin_harts(pid_file: Path) -> None:
    """Left alone, the host may keep two harts that often sleep on one core for a whole boot."""
    cores = sorted(os.sched_getaffinity(0))
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # a short run is already over
        for thread in Path("/proc", pid_file.read_text().strip(), "task").iterdir():
            if hart := re.match(r"CPU (\d+)/", (thread / "comm").read_text()):
                os.sched_setaffinity(int(thread.name), {cores[int(hart[1]) % len(cores)]})


def boot(kernel: Path, options: str, harts: int, flags: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        pid_file = Path(folder, "pid")
        own_flags = shlex.join(["-name", "bench,debug-threads=on", "-pidfile", str(pid_file)])
        return output_of(
            *(sys.executable, "-B", ROOT / "tools" / "qemu.py", kernel),
            settings={
                "ARGS": f"run=bench {options}",
                "SMP": str(harts),
                "MEM": "6G",  # eight harts hold 512 MiB each
                "MACHINE": "virt",
                "QEMU_FLAGS": f"{flags} {own_flags}",
            },
            watch=lambda line: pin_harts(pid_file) if line.startswith("Hartwood ") else None,
        )
