"""Builds the allocator as docs/porting.md says, and runs it on the machine of bare/machine.h."""

import os
from collections.abc import Sequence
from pathlib import Path

from programs import ROOT, output_of

CROSS = os.environ.get("CROSS", "riscv64-unknown-elf-")
HERE = ROOT / "tools" / "bench"
GCC = [
    CROSS + "gcc",
    *"-ffreestanding -fno-strict-aliasing -mcmodel=medany -nostdlib".split(),
    *(f"-I{ROOT / folder}" for folder in (".", "mm/include", "sync/include", "arch/riscv/port")),
]
# Under -icount, the hart's counter of instructions is exact.
QEMU = """qemu-system-riscv64 -machine virt -m 4G -icount shift=0 -nic none -display none
    -monitor none -serial stdio -no-reboot""".split()


def build_library(folder: Path, flags: Sequence[str]) -> Path:
    library = folder / "hartwood.o"
    sources = sorted([*ROOT.glob("mm/*.c"), *ROOT.glob("sync/*.c")])
    output_of(*GCC, *flags, "-r", *sources, "-o", library)
    return library


def run(library: Path, *sources: Path) -> str:
    """What the program of these sources prints."""
    program = library.with_name("program.elf")
    machine = [HERE / "bare" / "machine.c", ROOT / "kernel" / "base" / "string.c"]
    script = ROOT / "docs" / "examples" / "bare-metal" / "link.ld"
    output_of(*GCC, "-O2", "-T", script, *machine, *sources, library, "-o", program)
    return output_of(*QEMU, "-bios", "none", "-kernel", program)
