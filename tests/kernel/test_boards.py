"""What real boards do and QEMU's own machines do not."""

import re

import pytest
from kernel.booting import BareQemu, boot
from kernel.machines import MIB, RAM, edited_tree
from kernel.test_loaders import bare_loader
from support import BUILD, succeed

PROBE = BUILD / "host" / "probe-test"


@pytest.mark.parametrize("case", ["thead-decision", "thead-entries", "early-window"])
def test_page_tables(case):
    succeed(BUILD / "asan" / "tables-test", case)


def test_a_thead_core_without_the_status_register():
    run = boot("test=paging", smp=2, flags=["-cpu", "rv64,mvendorid=0x5b7"]).passed()
    assert "T-Head" not in run.text


@pytest.mark.parametrize("cache", ["", "32 lru", "1024 random", "4096 hashed"])
@pytest.mark.parametrize("beyond", ["fault", "mirror", "echo", "rom", "void"])
def test_probe(beyond, cache):
    assert succeed(PROBE, beyond, 16, *cache.split()) == "found 0x80200000-0x81000000\n"


@pytest.mark.parametrize("beyond, mib", [("mirror", 8), ("mirror", 64), ("void", 37)])
def test_probe_of_other_sizes(beyond, mib):
    assert succeed(PROBE, beyond, mib, 256, "lru") == f"found 0x80200000-{RAM + mib * MIB:#x}\n"


def boot_without_cpu_1(tmp_path, args):
    """The loader takes the lowest hart but its own for itself, so CPUs 0 and 2 come online."""
    # SBI hart_start, at the wfi. Nothing links this code, so it has offsets for labels.
    take_hart = """
        mv s0, a0; mv s1, a1
        seqz a0, a0; auipc a1, 0; addi a1, a1, 28; li a6, 0; li a7, 0x48534d; ecall
        j .+12
        wfi; j .-4
        mv a0, s0; mv a1, s1"""
    run = boot(args, smp=3, flags=bare_loader(tmp_path, None, first=take_hart))
    run.line("smp: hart [01] is left out")
    run.line("smp: 2 harts online")
    return run


def test_the_benchmarks_with_a_hart_left_out(tmp_path):
    run = boot_without_cpu_1(tmp_path, "run=bench test=hand").passed()
    run.line(r"sample throughput/\S+ hartwood \d+")


def test_a_misuse_with_a_hart_left_out(tmp_path):
    boot_without_cpu_1(tmp_path, "crash=object-twice-remote").failed().line("panic: .*(double free|already free)")


def test_the_suite_with_a_hart_left_out(tmp_path):
    boot_without_cpu_1(tmp_path, "seconds=1").stressed().ran("stress.offline")


def chosen(tmp_path, properties):
    return edited_tree(tmp_path, f"/ {{ chosen {{ {properties} }}; }};")


@pytest.mark.parametrize("end", ["", "linux,initrd-end = <0>;", "linux,initrd-end = <0x3000000>;"])
def test_a_bad_initrd(tmp_path, end):
    flags = chosen(tmp_path, "linux,initrd-start = <0x2000000>;" + end)
    run = boot("test=machine", flags=flags).passed()
    run.line("warning: the initrd is ignored")


def test_a_crash_kernel_keeps_to_its_range(tmp_path):
    flags = chosen(tmp_path, "linux,usable-memory-range = <0 0x80200000 0 0x2000000>;")
    run = boot("test=machine,paging.direct-map", flags=flags).passed()
    ((start, end),) = run.ranges("usable")
    assert start == run.ranges("reserved", "kernel$")[0][1] and end == RAM + 34 * MIB
    assert "warning" not in run.text


def test_a_kernel_in_no_map_memory_is_warned_of(tmp_path):
    edit = """
    / { reserved-memory {
        #address-cells = <2>; #size-cells = <2>; ranges;
        coprocessor@80100000 { reg = <0 0x80100000 0 0x700000>; no-map; };
    }; };"""
    run = boot("test=machine,paging", flags=edited_tree(tmp_path, edit)).passed()
    run.line(r"warning: the kernel at \[0x80200000, .* no-map .*coprocessor@80100000")


def test_only_the_image_and_the_tree_are_mapped_while_the_tree_is_read():
    """A bad option halts the kernel at that point, and sifive_u cannot power off."""
    machine = ["-machine", "sifive_u", "-smp", 2, "-kernel", BUILD / "kernel/kernel.elf"]
    with BareQemu(*machine, "-append", "mem=lots", serial="mon:stdio") as qemu:
        qemu.expect("RESULT: FAIL")
        qemu.send("\x01ccpu 1\ninfo mem\ninfo version\n")
        rows = re.findall(r"^(f\w{15}) (\w{16}) (\w{16}) r", qemu.expect(r"\n\d+\.\d+\.\d"), re.M)
    outside_image = [int(size, 16) for start, _, size in rows if start < "ffffffff80000000"]
    assert len(rows) >= 4 and 0 < sum(outside_image) <= 4 * 4096
