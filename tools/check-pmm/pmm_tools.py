"""Text and commands for check_pmm.py. Whatever comes from the file under test stays plain text."""

import codecs
import os
import subprocess
import sys
import unicodedata
from collections.abc import Sequence
from pathlib import Path


class Failure(Exception):
    """The file cannot be checked; the argument says why."""


def decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("gb18030", errors="replace")


def say(text: str) -> None:
    """Prints text that may come from the file, without its control characters."""
    shown = (c if c in "\n\t" or unicodedata.category(c)[0] != "C" else "?" for c in text)
    sys.stdout.buffer.write("".join(shown).encode() + b"\n")
    sys.stdout.buffer.flush()


def run(command: Sequence[str | Path], folder: Path) -> str:
    result = subprocess.run(
        command, cwd=folder, env={**os.environ, "LC_ALL": "C"}, capture_output=True, check=False
    )
    if result.returncode != 0:
        raise Failure(decode(result.stderr).replace("\r", "").rstrip())
    return decode(result.stdout)
