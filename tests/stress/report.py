"""Runs a load, in the kernel or on the host, and reads the tables that report.c prints."""

import csv
import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

QEMU_RUNNER = Path(__file__).resolve().parents[2] / "tools/qemu.py"
TABLE_NAMES = {"cpu": "cpus", "zone": "zones"}  # by the first word of the heading

Table = dict[str, dict[str, str]]  # by row, and then by column


class Failure(Exception):
    """A mistake of the user's, in a sentence."""


@dataclass
class Report:
    passed: bool
    text: str

    @property
    def tables(self) -> dict[str, Table]:
        tables: dict[str, Table] = {}
        for name, heading, rows in re.findall(r"^(cpu|zone) (\w+ .*)\n((?:.+\n)+)\n", self.text, re.M):
            lines = [line.replace("%", "").split() for line in rows.splitlines()]
            tables[TABLE_NAMES[name]] = {
                row: {column: cell for column, cell in zip(heading.split(), cells) if cell != "-"}
                for row, *cells in lines
            }
        return tables

    def find(self, pattern: str) -> str:
        """The pattern's group in the first line that begins with it, or nothing."""
        match = re.search("^" + pattern, self.text, re.M)
        return match[1] if match else ""


def host_cores() -> int:
    return len(os.sched_getaffinity(0))


def run(command: list[str], settings: dict[str, str], echo: bool) -> Report:
    lines = []
    with subprocess.Popen(
        command,
        env={**os.environ, **settings},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        try:
            for line in process.stdout or ():
                lines.append(line)
                if echo:
                    print(line, end="", flush=True)
        except BaseException:
            process.terminate()
            raise
    return Report(process.returncode == 0, "".join(lines))


def run_in_kernel(folder: str, words: str, settings: dict[str, str], echo: bool = False) -> Report:
    settings = {**settings, "ARGS": f"cores={host_cores()} {words}"}
    return run([sys.executable, "-B", str(QEMU_RUNNER), folder], settings, echo)


def output_path(variable: str) -> Path | None:
    """Checked before the run, which may be long."""
    if not os.environ.get(variable):
        return None
    path = Path(os.path.expanduser(os.environ[variable]))  # not every shell expands NAME=~/FILE
    if not path.parent.is_dir():
        raise Failure(f"{variable}={path}: there is no folder {path.parent}")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise Failure(f"{variable}={path}: this is not a file that can be written")
    return path


def write_csv(path: Path, tables: Iterable[tuple[str, Table]]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["table", "row", "column", "value"])
        for name, table in tables:
            for row, cells in table.items():
                writer.writerows([name, row, column, value] for column, value in cells.items())


def exit_status(main: Callable[[], bool]) -> int:
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        return 0 if main() else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Failure, OSError, KeyboardInterrupt) as error:
        print(f"error: {str(error) or 'interrupted'}\nRESULT: FAIL")
    return 1
