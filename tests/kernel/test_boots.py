"""One Image on every kind of machine."""

import os
import re

import pytest
from kernel.booting import boot
from kernel.machines import MIB, RAM, SHORT, covers, edited_tree
from kernel.test_loaders import bare_loader, load
from support import SIM, succeed
from support import run as run_command


def numa(*nodes):
    """QEMU flags for nodes given as (harts, MiB)."""
    flags = []
    for number, (harts, size) in enumerate(nodes):
        flags += ["-object", f"memory-backend-ram,id=m{number},size={size}M"]
        flags += ["-numa", f"node,nodeid={number},cpus={harts},memdev=m{number}"]
    return flags


@pytest.mark.parametrize("smp", [1, 2, 8, *(pytest.param(n, marks=pytest.mark.slow) for n in (32, 64))])
def test_harts(smp):
    run = boot(SHORT, smp=smp, timeout=600).stressed()
    run.line(f"smp: {smp} harts online$")
    if smp > 1:
        run.ran("paging.shootdown")
        run.ran("harts.offline-under-stress")


@pytest.mark.parametrize("policy", ["buddy", "first-fit", "best-fit"])
def test_each_policy_alone(policy):
    run = boot(f"{SHORT} zones={policy}").stressed()
    assert re.findall(r"^zone \d+: (\S+)", run.text, re.M) == [policy]


def test_debug_build():
    run = boot(SHORT, mem="32M", debug=True).stressed()
    run.ran("paging.fail-nth")
    run.ran("vmalloc.fail-nth")


def test_16_mib():
    run = boot(SHORT, mem="16M").stressed()
    assert run.ranges("memory") == [(RAM, RAM + 16 * MIB)]


@pytest.mark.slow
def test_8_gib():
    run = boot(SHORT, mem="8G").stressed()
    assert run.ranges("usable")[-1][1] == RAM + 8192 * MIB
    run.ran("paging.direct-map")


def test_two_numa_nodes():
    run = boot(SHORT, flags=numa(("0-1", 64), ("2-3", 64))).stressed()
    assert run.ranges("usable", "node 1$")[0][0] == RAM + 64 * MIB
    assert len(re.findall(r"^zone .* node 1,", run.text, re.M)) == 3
    run.ran("machine.nearest-node")


def test_nodes_without_memory_or_harts(tmp_path):
    """The harts of node 2 have no memory, and the nearest is on node 1, which has no harts."""
    edit = """
    / {
        /delete-node/ memory@80000000;
        memory@80000000 { device_type = "memory"; reg = <0 0x80000000 0 0x4000000>; };
        memory@84000000 { device_type = "memory"; reg = <0 0x84000000 0 0x4000000>;
                          numa-node-id = <1>; };
        cpus { cpu@2 { numa-node-id = <2>; }; cpu@3 { numa-node-id = <2>; }; };
        distance-map { compatible = "numa-distance-map-v1";
                       distance-matrix = <0 1 20>, <0 2 40>, <1 2 15>; };
    };"""
    run = boot(SHORT, flags=edited_tree(tmp_path, edit)).stressed()
    run.line("hart 3 node 2")
    run.ran("machine.nearest-node")


def test_initrd_and_kernel_survive_a_write_to_every_page(tmp_path):
    initrd = tmp_path / "initrd"
    initrd.write_bytes(os.urandom(MIB + 123))
    run = boot(SHORT, flags=["-initrd", initrd]).stressed()
    ((start, end),) = run.ranges("reserved", "initrd")
    assert end - start == MIB + 123
    for holder in ("initrd", "kernel$", "device tree"):
        ((start, end),) = run.ranges("reserved", holder)
        assert not covers(run.ranges("usable"), start) and not covers(run.ranges("usable"), end - 1)
    run.ran("machine.write-every-page")


def test_boot_memory_is_given_back_and_memory_comes_and_goes_under_stress():
    run = boot(f"{SHORT} test=stress.hotplug,moves,vmalloc,machine").passed()
    ((_, image_end),), ((tree, tree_end),) = (run.ranges("reserved", n) for n in ("kernel$", "device"))
    assert run.ranges("gave back") == [(image_end - 15 * 4096, image_end), (tree, -(-tree_end // 4096) * 4096)]
    figures = run.line(r"# stress.hotplug: added (\d+) pages, took out and put back (\d+) .* moved (\d+)")
    assert 1000 < int(figures[1]) <= 1024 and int(figures[2]) > 0 and int(figures[3]) > 0
    assert "SKIP" not in run.text.replace("SKIP needs DEBUG=1", "")
    assert "set aside" not in boot("test=none").passed().text


def test_the_secret_comes_from_the_tree_or_the_clock(tmp_path):
    for edit, source in ("rng-seed = [01 02];", "/chosen/rng-seed"), ("/delete-property/ rng-seed;", "the clock"):
        tree = edited_tree(tmp_path, f'/ {{ chosen {{ bootargs = "test=none"; {edit} }}; }};')[1]
        flags = [*bare_loader(tmp_path, RAM + 64 * MIB), *load(tree, RAM + 64 * MIB)]
        boot(flags=flags).passed().line(f"secret: from {source}$")


def test_disabled_harts_and_a_no_map_range(tmp_path):
    edit = """
    / {
        cpus { cpu@4 { status = "disabled"; }; cpu@5 { status = "disabled"; }; };
        reserved-memory {
            #address-cells = <2>; #size-cells = <2>; ranges;
            secret@84001000 { reg = <0 0x84001000 0 0x3000>; no-map; };
        };
    };"""
    flags = edited_tree(tmp_path, edit, smp=6)
    run = boot(SHORT, smp=6, flags=flags).stressed()
    run.line("skipped hart 5: disabled")
    # Some firmware lets a disabled hart win the boot.
    boot_hart = int(run.line(r"Hartwood .* on hart (\d+)")[1])
    run.line(f"smp: {4 + (boot_hart >= 4)} harts online")
    assert run.ranges("reserved", "secret@.*no-map") == [(0x84001000, 0x84004000)]
    run.ran("paging.direct-map")


def test_harts_that_never_start_or_are_past_the_limit(tmp_path):
    """The tree lists 66 harts, of which 4 exist. OpenSBI 1.6 does not start unless each has an ISA."""
    hart = 'cpu@{0:x} {{ device_type = "cpu"; reg = <{0}>; mmu-type = "riscv,sv39"; riscv,isa = "rv64imac"; }};'
    edit = "/ { cpus { " + " ".join(map(hart.format, range(4, 66))) + " }; };"
    run = boot("seconds=1 test=stress,harts", flags=edited_tree(tmp_path, edit)).stressed()
    assert re.findall(r"^smp: hart (\d+) is past the limit", run.text, re.M) == ["64", "65"]
    left_out = re.findall(r"^smp: hart (\d+) is left out", run.text, re.M)
    assert sorted(map(int, left_out)) == list(range(4, 64))
    run.line("smp: 4 harts online")


@pytest.mark.slow
def test_a_machine_with_more_harts_than_the_limit():
    run = boot("test=harts*", smp=66, timeout=600).passed()
    assert len(re.findall(r"^smp: hart \d+ is past the limit", run.text, re.M)) == 2
    run.line("smp: 64 harts online")


def test_memory_beyond_the_direct_map_is_reported_and_unused(tmp_path):
    edit = '/ { memory@10000000000 { device_type = "memory"; reg = <0x100 0 0 0x4000000>; }; };'
    run = boot("test=machine*", flags=edited_tree(tmp_path, edit)).passed()
    assert run.ranges("reserved", "outside the direct map") == [(1 << 40, (1 << 40) + 64 * MIB)]
    run.ran("machine.write-every-page")


def test_without_sstc():
    run = boot(SHORT, flags=["-cpu", "rv64,sstc=false"]).stressed()
    run.line("hart 0 node 0$")


def test_sifive_u():
    run = boot(SHORT, machine="sifive_u", smp=5).stressed()
    run.line("machine: .*timebase 1000000 Hz")
    run.line("smp: 4 harts online")


def test_spike():
    boot(SHORT, machine="spike").stressed().line("smp: 4 harts online")


def test_mem_caps_memory():
    run = boot("mem=32M test=machine*").passed()
    assert run.ranges("usable")[-1][1] == RAM + 32 * MIB


NO_MEMORY = "/ { /delete-node/ memory@80000000; };"


def test_no_memory_is_an_error_that_names_the_probe(tmp_path):
    boot(flags=edited_tree(tmp_path, NO_MEMORY)).failed().line("error: .*no memory.*probe=")


def test_probe(tmp_path):
    """From address 0, so across every device, the firmware and the faults past the end of RAM."""
    run = boot("probe=0-0x90000000 test=machine*", flags=edited_tree(tmp_path, NO_MEMORY)).passed()
    found = run.ranges("memory", "from probe")
    assert found[0][0] >= RAM and found[-1][1] == RAM + 128 * MIB
    assert sum(end - start for start, end in found) >= 120 * MIB
    run.ran("machine.write-every-page")


def test_the_probe_is_ignored_where_memory_is_described():
    boot("probe=0-0x90000000 test=none").passed().line("warning: probe= is ignored")


def test_a_run_that_skips_every_test_has_not_passed():
    run = boot("test=stress.offline,paging.shootdown", smp=1).failed()
    run.line("# every test was skipped")
    boot("test=stress.offline,paging.bad-requests", smp=1).passed()
    result = run_command(SIM, "test=stress.interrupts")
    assert result.returncode == 1 and result.stdout.endswith("proves nothing\nRESULT: FAIL\n")
    assert succeed(SIM, "test=none").endswith("RESULT: PASS\n")
