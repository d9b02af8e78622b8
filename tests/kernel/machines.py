"""What the tests of machines and of boot loaders share."""

import subprocess
from pathlib import Path

SHORT = "seconds=1"
MIB = 1 << 20
RAM = 0x80000000


def covers(ranges: list[tuple[int, int]], address: int) -> bool:
    return any(start <= address < end for start, end in ranges)


def edited_tree(folder: Path, edit: str, smp: int = 4) -> list[object]:
    """QEMU flags for its own tree, with the source `edit` laid over it."""
    blob = folder / "virt.dtb"
    qemu = ["qemu-system-riscv64", "-machine", f"virt,dumpdtb={blob}", "-smp", str(smp)]
    subprocess.run([*qemu, "-display", "none"], check=True)
    source = subprocess.check_output(["dtc", "-q", "-I", "dtb", "-O", "dts", blob], text=True)
    subprocess.run(["dtc", "-q", "-o", blob], input=source + edit, text=True, check=True)
    return ["-dtb", blob]
