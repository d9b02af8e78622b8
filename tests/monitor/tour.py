"""Types the monitor sessions of docs/tour.md again. As a program, it updates their output there."""

import re
import subprocess
import sys
from pathlib import Path

TOUR = Path(__file__).resolve().parents[2] / "docs/tour.md"
PROMPT = "hartwood> "
START = "$ build/hartwood-sim monitor "
BLOCK = re.compile(r"(?<=^```\n)(?:\$ build/hartwood-sim monitor |hartwood> ).*?(?=^```$)", re.M | re.S)


def retyped(page: str, simulator: Path) -> str:
    """A block that begins with the prompt continues the session before it."""
    options: list[str] = []
    typed: list[str] = []

    def retype(block: re.Match[str]) -> str:
        first_line = block[0].partition("\n")[0]
        begins = first_line.startswith(START)
        if begins:
            options[:], typed[:] = first_line.removeprefix(START).split(), []
        earlier = len(typed)
        typed.extend(re.findall(f"^{PROMPT}(.*\n)", block[0], re.M))
        output = subprocess.check_output(
            [str(simulator), "monitor", *options], input="".join(typed), text=True, timeout=120
        )
        replies = "".join(PROMPT + reply for reply in output.split(PROMPT)[1 + earlier : -1])
        return f"{first_line}\n{replies}" if begins else replies

    return BLOCK.sub(retype, page)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: tour.py build/hartwood-sim")
    TOUR.write_text(retyped(TOUR.read_text(), Path(sys.argv[1]).resolve()))
