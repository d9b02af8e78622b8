"""Counts the fences, CSR writes and atomic operations that the kernel really executes.

A hart counts instructions, but not their kinds. So a copy of the kernel is made in which each
instruction of one kind is moved aside, with a jump there and a jump back. The same run then
retires exactly two more instructions each time that it executes one of them.
"""

import os
import re
import shutil
import struct
from collections.abc import Callable
from pathlib import Path

from programs import Failure, output_of

EXTRA_INSTRUCTIONS = 2
CROSS = os.environ.get("CROSS", "riscv64-unknown-elf-")

FENCE_OPCODE, ATOMIC_OPCODE, JUMP_OPCODE, SYSTEM_OPCODE = 0x0F, 0x2F, 0x6F, 0x73
LOAD_RESERVED = 0b00010
CSR_SWAP, CSR_SET, CSR_CLEAR = 1, 2, 3


def is_fence(word: int) -> bool:
    return word & 0x707F == FENCE_OPCODE and word >> 20 & 0xF != 0  # `pause` orders nothing


def is_csr_write(word: int) -> bool:
    """To set or clear no bits is only to read."""
    operation, source = word >> 12 & 3, word >> 15 & 0x1F
    writes = operation == CSR_SWAP or (operation in (CSR_SET, CSR_CLEAR) and source != 0)
    return word & 0x7F == SYSTEM_OPCODE and writes


def is_atomic(word: int) -> bool:
    """A load-reserved and its store-conditional count as one."""
    return word & 0x7F == ATOMIC_OPCODE and word >> 27 != LOAD_RESERVED


KINDS: dict[str, Callable[[int], bool]] = {
    "fences": is_fence,
    "CSR writes": is_csr_write,
    "atomics": is_atomic,
}


def jump(distance: int) -> int:
    if not -(2**20) <= distance < 2**20:
        raise Failure("the kernel's code has outgrown the reach of a jump to bench_detours")
    pieces = [(20, 1, 31), (1, 10, 21), (11, 1, 20), (12, 8, 12)]  # from bit, width, to bit
    return JUMP_OPCODE | sum((distance >> low) % (1 << width) << to for low, width, to in pieces)


def copy_with_detours(kernel: Path, copy: Path, is_counted: Callable[[int], bool]) -> None:
    """Both are folders with an Image and a kernel.elf."""
    elf = kernel / "kernel.elf"
    names = re.findall(r"^(\w+) \w (\w+)", output_of(CROSS + "nm", "-P", elf), re.MULTILINE)
    address = {name: int(value, 16) for name, value in names}
    start = address["image_start"]
    detour = address["bench_detours"] - start

    image = bytearray((kernel / "Image").read_bytes())
    listing = output_of(CROSS + "objdump", "--disassemble", elf)
    for place, code in re.findall(r"^ *(\w+):\t(\w{8}) +\t[a-z]", listing, re.MULTILINE):
        if is_counted(word := int(code, 16)):
            if detour + 8 > address["bench_detours_end"] - start:
                raise Failure("bench_detours in tools/bench/kernel.c needs more room")
            offset = int(place, 16) - start
            struct.pack_into("<I", image, offset, jump(detour - offset))
            struct.pack_into("<II", image, detour, word, jump(offset - detour))
            detour += 8
    (copy / "Image").write_bytes(image)
    shutil.copy(elf, copy)
