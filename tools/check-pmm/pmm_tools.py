"""Text and commands for check_pmm.py. Whatever comes from the file under test stays plain text."""

import codecs
import os
import resource
import subprocess
import sys
import unicodedata
from collections.abc import Sequence
from pathlib import Path

TOOL_BYTES = 1 << 30  # for the compiler and the linker

transcript: list[str] = []  # all that was said


class Failure(Exception):
    """The file cannot be checked; the argument says why."""


def decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("gb18030", errors="replace")


def printable(text: str, allowed: str = "") -> str:
    return "".join(c if c in allowed or unicodedata.category(c)[0] != "C" else "?" for c in text)


def shown_path(path: Path | str) -> str:
    return printable(decode(os.fsencode(path)))


def say(text: str) -> None:
    """Prints text that may come from the file, without its control characters."""
    transcript.append(printable(text, "\n\t") + "\n")
    sys.stdout.buffer.write(transcript[-1].encode())
    sys.stdout.buffer.flush()


def limit_memory() -> None:
    """An #include of something that never ends would take all of it."""
    if not 0 <= resource.getrlimit(resource.RLIMIT_AS)[0] <= TOOL_BYTES:
        resource.setrlimit(resource.RLIMIT_AS, (TOOL_BYTES, TOOL_BYTES))


def run(command: Sequence[str | Path], folder: Path) -> str:
    result = subprocess.run(
        command,
        cwd=folder,
        env={**os.environ, "LC_ALL": "C"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
        preexec_fn=limit_memory,
    )
    if result.returncode != 0:
        raise Failure(decode(result.stderr).replace("\r", "").rstrip())
    return decode(result.stdout)
