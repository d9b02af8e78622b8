"""Finds virtual addresses of the RISC-V kernel that a file spells out. The host has other ones."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pmm_symbols import Symbols
from pmm_tools import run
from pmm_workshop import Workshop

TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\w+|[{}()=;]""")
LINE_MARKER = re.compile(r'# (\d+) "(.*)"')

Entries = Sequence[tuple[str, str]]  # a call as a report shows it, and the function behind it


@dataclass(frozen=True)
class FixedAddress:
    text: str
    place: str
    user: str  # the function or variable whose definition has it

    def __str__(self) -> str:
        return (
            f"It uses the fixed virtual address {self.text} at {self.place}, which means nothing on the"
            " host. Use KADDR, PADDR, va_pa_offset or `pages` there, and check it again."
        )


def is_kernel_address(token: str) -> bool:
    """In the upper half of Sv39, and no mask such as ~0xfff."""
    number = re.fullmatch(r"(0x[0-9a-f]{16})[ul]*", token, re.I)
    value = int(number[1], 16) if number else 0
    return 0xFFFFFFC000000000 <= value < 0xFFFFFFFFE0000000 and value != 0xFFFFFFFF00000000


def tokens(workshop: Workshop) -> Iterator[tuple[str, str]]:
    """With their places. The preprocessor leaves out comments, and macros that are not used."""
    file, number = "", 0
    for line in run(["gcc", *workshop.flags, "-E", "-x", "c", workshop.name], workshop.folder).split("\n"):
        if marker := LINE_MARKER.match(line):
            file, number = marker[2].rsplit("/", 1)[-1], int(marker[1])
            continue
        yield from ((token, f"{file}:{number}") for token in TOKEN.findall(line))
        number += 1


def fixed_addresses(workshop: Workshop) -> list[FixedAddress]:
    found = []
    depth, user, previous, is_initializer = 0, "", "", False
    for token, place in tokens(workshop):
        if depth == 0 and token in "(=" and not is_initializer:
            user = previous
        if depth == 0 and token in "=;":
            is_initializer = token == "="
        depth += (token in "({") - (token in ")}")
        if is_kernel_address(token):
            found.append(FixedAddress(token, place, user))
        if depth == 0 and token.isidentifier():
            previous = token
    return found


def find_fixed_address(workshop: Workshop, entries: Entries) -> tuple[FixedAddress | None, list[str]]:
    """The first that an entry can come to, and all the calls that can come to one."""
    addresses, symbols = fixed_addresses(workshop), Symbols(workshop)
    uses = [
        (address, call)
        for address in addresses
        for call, function in entries
        if address.user in {function} | symbols.reached_from([function])
    ]
    return uses[0][0] if uses else None, sorted({call for _, call in uses})


def without_faults_of(calls: Sequence[str], report: str) -> tuple[str, int, int]:
    """The report less the faults whose sequences have one of these calls; how many stay, and go."""
    # Every trial makes these calls, even if the sequence that is shown does not.
    is_always_called = bool({"alloc_pages", "nr_free_pages"} & set(calls))
    result, kept, dropped = "", 0, 0
    for part in re.split(r"^(?=manager: |objects: )", report, flags=re.M):
        head, *faults = re.split(r"\nfault \d+: ", part.removesuffix("\n"))
        own = [
            text
            for text in faults
            if not is_always_called and not any(re.search(rf"\b{call}\(", text) for call in calls)
        ]
        kept, dropped = kept + len(own), dropped + len(faults) - len(own)
        result += re.sub(r"^faults: .*", f"faults:    {len(own)}", head, flags=re.M)
        result += "".join(f"\nfault {n}: {text}" for n, text in enumerate(own, 1)) + "\n" * bool(part)
    return result, kept, dropped
