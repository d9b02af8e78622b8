"""Reads a misuse report, and the source lines that its places name."""

import re
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
PLACE = r"at \[<0x[0-9a-f]+>\] (\w+) at (?:[\w/.]*/)?(\w+\.c):(\d+)"


@dataclass
class Place:
    function: str
    file: str
    line: int

    @property
    def code(self) -> str:
        (path,) = HERE.parent.glob(f"*/{self.file}")
        return path.read_text().splitlines()[self.line - 1]


def misused_address(text: str) -> int:
    """The address that the program announced before its mistake; 0 if it had none."""
    match = re.search(r"^misusing (0x[0-9a-f]+)", text, re.M)
    return int(match[1], 16) if match else 0


def expand(pattern: str, address: int) -> str:
    """Replaces each @, @+N and @-N with that address."""
    return re.sub(r"@([+-]\d+)?", lambda at: rf"{address + int(at[1] or 0):#x}\b", pattern)


def events(text: str) -> dict[str, tuple[int, Place]]:
    """The CPU and the place on each line that says allocated, freed or found."""
    lines = re.findall(rf"^  (allocated|freed|found) on cpu (\d+) {PLACE}", text, re.M)
    return {what: (int(cpu), Place(name, file, int(line))) for what, cpu, name, file, line in lines}


def leaks(text: str) -> list[tuple[int, int, str, Place]]:
    """The bytes, count, kind and place on each line of a leak list."""
    lines = re.findall(rf"^mm: leak: (\d+) bytes in (\d+) of (\S+), allocated {PLACE}", text, re.M)
    return [
        (int(size), int(count), kind, Place(name, file, int(line)))
        for size, count, kind, name, file, line in lines
    ]
