"""One Image from every kind of firmware and boot loader."""

from pathlib import Path

import pytest
from kernel.booting import CROSS, BareQemu, Run, boot
from kernel.machines import MIB, RAM, SHORT, covers, edited_tree
from support import BUILD, succeed

IMAGE = BUILD / "kernel" / "Image"
U_BOOT = Path("/usr/lib/u-boot/qemu-riscv64_smode/uboot.elf")
FW_JUMP = Path("/usr/lib/riscv64-linux-gnu/opensbi/generic/fw_jump.bin")


def load(file, address):
    return ["-device", f"loader,file={file},addr={address:#x},force-raw=on"]


def test_fw_jump():
    run = boot(SHORT, flags=["-bios", FW_JUMP]).stressed()
    assert run.ranges("reserved", "device tree")[0][0] == 0x82200000


@pytest.mark.parametrize("address, mem", [(0x84600000, "128M"), (0x100200000, "3G")])
def test_another_load_address(tmp_path, address, mem):
    moved = tmp_path / "moved.elf"
    shift = f"*+{address - 0x80200000:#x}"
    succeed(CROSS + "objcopy", "--change-section-lma", shift, BUILD / "kernel/kernel.elf", moved)
    run = boot("test=paging*", mem=mem, flags=["-kernel", moved]).passed()
    run.line(f"Hartwood .* loaded at {address:#x}")
    run.ran("paging.image-permissions")
    assert covers(run.ranges("usable"), 0x80200000)


@pytest.mark.parametrize("command", ["booti 0x84000000 -", "bootefi 0x84000000:{size:x}"])
def test_u_boot(command):
    machine = ["-machine", "virt", "-smp", 4, "-m", "256M", "-kernel", U_BOOT]
    with BareQemu(*machine, *load(IMAGE, 0x84000000)) as qemu:
        qemu.expect("stop autoboot")
        for line in ("", f"setenv bootargs {SHORT} zones=best-fit"):
            qemu.send(line + "\n")
            qemu.expect("=> ")
        qemu.send(command.format(size=IMAGE.stat().st_size) + " ${fdtcontroladdr}\n")
        run = Run(0, qemu.expect(r"RESULT: \w+\n|=> ")).stressed()
    run.line("smp: 4 harts online")
    run.line("zone 0: best-fit")
    assert bool(run.ranges("memory", "from UEFI")) == command.startswith("bootefi")
    run.ran("machine.write-every-page")


def bare_loader(folder, tree_address, image_address=RAM + 6 * MIB, first=""):
    """QEMU flags for a loader that only sets a1, so that OpenSBI cannot mend the tree."""
    source, code = folder / "loader.s", folder / "loader.o"
    set_tree = f"li a1, {tree_address}" if tree_address is not None else ""
    source.write_text(f".option norelax\n{first}\n{set_tree}\nli t0, {image_address}\njr t0\n")
    succeed(CROSS + "as", "-march=rv64i", source, "-o", code)
    succeed(CROSS + "objcopy", "-O", "binary", code)
    return ["-kernel", code, *load(IMAGE, image_address)]


def test_an_unaligned_tree_that_does_not_say_where_the_firmware_is(tmp_path):
    _, tree = edited_tree(tmp_path, '/ { chosen { bootargs = "test=machine*"; }; };')
    address = RAM + 64 * MIB - 5
    run = boot(flags=[*bare_loader(tmp_path, address), *load(tree, address)]).passed()
    assert run.ranges("reserved", "below the kernel") == [(RAM, RAM + 6 * MIB)]
    assert run.ranges("reserved", "device tree")[0][0] == address
    run.line("smp: 4 harts online")
    run.ran("machine.write-every-page")


@pytest.mark.parametrize(
    "address, message",
    [
        (0, "no device tree"),
        (1 << 36, "no device tree"),
        (1 << 60, "no device tree"),
        (RAM + 64 * MIB, "magic"),
    ],
)
def test_a_loader_that_passes_no_tree(tmp_path, address, message):
    boot(flags=bare_loader(tmp_path, address)).failed().line(f"error: .*{message}")


@pytest.mark.slow
def test_a_board_whose_memory_is_far_above_the_first_window(tmp_path):
    """QEMU only reserves addresses for its 256 GiB, of which the tree describes the last 64 MiB."""
    start = RAM + (256 << 30) - 64 * MIB
    edit = f"""
    / {{
        chosen {{ bootargs = "{SHORT}"; }};
        memory@80000000 {{ reg = /bits/ 64 <{start} {64 * MIB}>; }};
    }};"""
    _, tree = edited_tree(tmp_path, edit)
    flags = [*bare_loader(tmp_path, start + 32 * MIB, start), *load(tree, start + 32 * MIB)]
    flags += ["-object", "memory-backend-ram,id=ram,size=256G,reserve=off"]
    run = boot(mem="256G", machine="virt,memory-backend=ram", flags=flags).passed()
    assert run.ranges("usable")[-1][1] == start + 64 * MIB
