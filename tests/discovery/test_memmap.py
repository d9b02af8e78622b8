"""Memory discovery on the host: device trees, UEFI maps and the limits on both."""

import re
import struct
from pathlib import Path

import pytest
from support import BUILD, SIM, run, succeed

TREES = Path(__file__).parent / "trees"
INSPECT = BUILD / "asan/tests/discovery/inspect"
CELLS = "#address-cells = <2>; #size-cells = <2>;"
MEMORY = 'memory@80000000 { device_type = "memory"; reg = <0 0x80000000 0 0x8000000>; };'


@pytest.fixture
def dtb(tmp_path):
    """Compiles a .dts file, or the nodes of a tree, and returns the blob's path."""

    def compile_tree(source, before="", flags=()):
        if isinstance(source, Path):
            text = source.read_text()
        else:
            text = f"/dts-v1/; {before} / {{ {CELLS} {source} }};"
        succeed("dtc", "-qqq", "-f", *flags, "-O", "dtb", "-o", tmp_path / "t.dtb", stdin=text)
        return tmp_path / "t.dtb"

    return compile_tree


def lines(output, word):
    return [line for line in output.splitlines() if line.startswith(word + " ")]


def spans(output, word="usable"):
    return [tuple(int(n, 16) for n in re.findall(r"0x(\w+)", line)[:2]) for line in lines(output, word)]


def refusal(*arguments, **options):
    result = run(SIM, "memmap", *arguments, **options)
    assert (result.returncode, result.stdout) == (1, ""), result.stderr
    return result.stderr


def bank(start, size, extra=""):
    reg = f"reg = /bits/ 64 <{start:#x} {size:#x}>;"
    return f'memory@{start:x} {{ device_type = "memory"; {reg} {extra} }};'


def confined(cells):
    return f"chosen {{ linux,usable-memory-range = <{cells}>; }};"


def cpus(*bodies):
    nodes = "".join(f'cpu@{i} {{ device_type = "cpu"; {body} }};' for i, body in enumerate(bodies))
    return f"cpus {{ #address-cells = <1>; #size-cells = <0>; {nodes} }};"


# Trees that can be read


@pytest.mark.parametrize("version", ["16", "17"])
@pytest.mark.parametrize("name", sorted({f.stem for f in TREES.iterdir()} - {"no-memory", "wraps"}))
def test_sample_tree(dtb, name, version):
    source = TREES / f"{name}.dts"
    expected = re.findall(r"^ \* (usable .*)", source.read_text(), re.M)
    output = succeed(SIM, "memmap", dtb(source, flags=("-V", version)))
    assert expected and lines(output, "usable") == expected


def test_reservations_name_their_holders(dtb):
    output = succeed(SIM, "memmap", "-", stdin=dtb(TREES / "reservations.dts").read_bytes())
    assert lines(output, "memory")[0].endswith("128 MiB from /memory@80000000")
    assert [line.split(") ")[1] for line in lines(output, "reserved")] == [
        "/reserved-memory/firmware@80000000, no-map",
        "/reserved-memory/overlap@80040000",
        "/memreserve/",
        "initrd",
        "/reserved-memory/past-the-end@87f00000",
    ]


def test_harts(dtb):
    output = succeed(SIM, "memmap", dtb(TREES / "harts.dts"))
    assert lines(output, "hart") == ["hart 1 node 0", "hart 5 node 0", "hart 130 node 0"]
    assert lines(output, "skipped") == ["skipped hart 0: no MMU", "skipped hart 2: disabled"]
    assert "timebase: 1000000 Hz" in output


def test_sstc_and_a_timebase_in_the_hart(dtb):
    isas = [
        'riscv,isa = "rv64imac_sstc_svpbmt"; timebase-frequency = <0 24000000>;',
        'riscv,isa = "rv64imac_sstcx_xsstc";',
        'riscv,isa-extensions = "i", "m", "sstc";',
    ]
    harts = cpus(*[f'reg = <{i}>; mmu-type = "riscv,sv39"; {isa}' for i, isa in enumerate(isas)])
    output = succeed(SIM, "memmap", dtb(MEMORY + harts))
    assert [line.endswith("sstc") for line in lines(output, "hart")] == [True, False, True]
    assert "timebase: 24000000 Hz" in output


def test_mem_keeps_the_lowest_memory(dtb):
    output = succeed(SIM, "memmap", dtb(TREES / "banks.dts"), "mem=136M")
    assert spans(output) == [(0x80000000, 0x88000000), (0xC0000000, 0xC0800000)]
    assert "unused from 0xc0800000 up" in output
    assert "under mem=" in refusal(dtb(TREES / "reservations.dts"), "mem=64K")


def test_ranges_at_the_ends_of_the_address_space(dtb):
    tree = dtb(bank(0, 0x3000) + bank(2**64 - 0x4000, 0x4000), "/memreserve/ 0 1;")
    assert spans(succeed(SIM, "memmap", tree)) == [(0x1000, 0x3000), (2**64 - 0x4000, 2**64 - 0x1000)]


def test_reservations_go_through_ranges_and_survive_a_bad_status(dtb):
    held = """reserved-memory { #address-cells = <1>; #size-cells = <1>;
        ranges = <0x1000 0 0x80000000 0x100000>; a { reg = <0x1000 0x2000>; status = <1>; }; };"""
    assert spans(succeed(SIM, "memmap", dtb(MEMORY + held))) == [(0x80002000, 0x88000000)]
    assert "/a: 0x0 is outside the ranges" in refusal(dtb(MEMORY + held.replace("<0x1000 0x2", "<0 0x2")))


def test_usable_memory_overrides_reg(dtb):
    tree = dtb(bank(0x80000000, 1 << 30, "linux,usable-memory = <0 0x90000000 0 0x100000>;"))
    assert spans(succeed(SIM, "memmap", tree)) == [(0x90000000, 0x90100000)]


def test_usable_memory_ranges_in_any_order_and_under_mem(dtb):
    tree = dtb(MEMORY + confined("0 0x84000000 1 0  0 0 0 0  0 0x81000000 0 0x100000"))
    low = (0x81000000, 0x81100000)
    assert spans(succeed(SIM, "memmap", tree)) == [low, (0x84000000, 0x88000000)]
    assert spans(succeed(SIM, "memmap", tree, "mem=3M")) == [low, (0x84000000, 0x84200000)]
    assert spans(succeed(INSPECT, "tree", tree), "mappable") == [low, (0x84000000, 0x88000000)]
    entries = [(CONVENTIONAL, 0x80000000, 0x4001, WRITE_BACK)]
    assert spans(uefi(tree, entries).stdout) == [low, (0x84000000, 0x84001000)]
    assert spans(succeed(SIM, "memmap", dtb(MEMORY + confined("0 0 0 0")))) == [(1 << 31, 0x88000000)]


@pytest.mark.parametrize(
    "start, end, cause",
    [
        ("<0x84000000>", "<0x82000000>", "it ends at 0x82000000, before its start at 0x84000000"),
        ("<0x84000000>", None, "no number in linux,initrd-end"),
        (None, "<0x84000000>", "no number in linux,initrd-start"),
        ("[84 00]", "<0x84000000>", "no number in linux,initrd-start"),
        ("<0x2000000>", "<0x3000000>", "[0x2000000, 0x3000000) is not all in memory"),
        ("<0x87000000>", "<0x88000001>", "is not all in memory"),
        ("<0>", "<0xffffffff 0xffffffff>", "is not all in memory"),
    ],
)
def test_a_bad_initrd_is_ignored_with_a_warning(dtb, start, end, cause):
    bounds = (f"linux,initrd-{n} = {v};" for n, v in (("start", start), ("end", end)) if v)
    output = succeed(SIM, "memmap", dtb(MEMORY + f"chosen {{ {' '.join(bounds)} }};"))
    (warning,) = lines(output, "warning:")
    assert "the initrd is ignored" in warning and cause in warning
    assert spans(output) == [(0x80000000, 0x88000000)] and not lines(output, "reserved")


def test_an_initrd_may_span_two_banks(dtb):
    chosen = "chosen { linux,initrd-start = <0x87fff000>; linux,initrd-end = <0x88001000>; };"
    output = succeed(SIM, "memmap", dtb(MEMORY + bank(0x88000000, 0x2000) + chosen))
    assert spans(output) == [(0x80000000, 0x87FFF000), (0x88001000, 0x88002000)]
    assert "warning" not in output


def test_distances_bootargs_and_size(dtb):
    tree = dtb(TREES / "distances.dts")
    output = succeed(INSPECT, "tree", tree)
    assert lines(output, "distances") == [
        "distances 10 15 20",
        "distances 17 10 255",
        "distances 20 255 10",
    ]
    assert f"size {tree.stat().st_size}\nbootargs pcp=off\n" in output


def test_text_from_a_tree_stays_text(dtb):
    tree = dtb('model = "a\\x1b[2J\\nusable %s";' + MEMORY)
    blob = tree.read_bytes().replace(b"memory@8000", b"\x1b]0;\x9b\n%n%s\x07")
    output = succeed(SIM, "memmap", "-", stdin=blob)
    assert "model: a?[2J?usable %s\n" in output and "from /?]0;??%n%s?0000\n" in output
    wrapping = blob.replace(struct.pack(">QQ", 0x80000000, 0x8000000), b"\xff" * 16)
    assert "/?]0;??%n%s?0000: " in refusal("-", stdin=wrapping)


def test_agrees_with_libfdt_on_random_trees():
    output = succeed(BUILD / "asan/tests/discovery/against_libfdt", 1, 3000)
    assert int(re.fullmatch(r"3000 trees agree on (\d+) usable ranges\n", output)[1]) > 3000


# Trees that cannot


def test_sample_errors(dtb):
    assert "no memory is described" in refusal(dtb(TREES / "no-memory.dts"))
    assert re.search("/memory@ffffffffff000000: .* wrap past", refusal(dtb(TREES / "wraps.dts")))


def test_wrong_files(tmp_path):
    assert "dtc -O dtb" in refusal(TREES / "banks.dts")
    for encoding in "utf-8", "utf-16-le", "utf-16-be":
        assert "dtc -O dtb" in refusal("-", stdin="\ufeff/dts-v1/;\r\n".encode(encoding))
    assert "magic number is 0x7f454c46" in refusal(SIM)
    assert "empty" in refusal("-")
    assert "No such file" in refusal(tmp_path / "missing")
    assert "it is a directory" in refusal(tmp_path)


def test_usage():
    assert succeed(SIM, "memmap", "--help").startswith("usage:")
    for arguments in [], ["a", "b"], ["--bogus"], ["a", "mem=lots"]:
        assert run(SIM, "memmap", *arguments).returncode == 2


@pytest.mark.parametrize(
    "nodes, cause",
    [
        ('memory { device_type = "memory"; reg = <0 1 2>; };', "/memory: reg has 12 bytes"),
        (bank(0, 4096, "numa-node-id = <16>;"), "limit of 16 nodes"),
        (bank(0, 4096, "numa-node-id;"), "numa-node-id has 0 bytes"),
        (MEMORY + bank(0x84000000, 4096, "numa-node-id = <1>;"), "overlap at 0x84000000"),
        (bank(0x80000000, 0), "the boot loader fills that in"),
        (bank(0x800, 4096), "no whole page"),
        (MEMORY + "reserved-memory { #size-cells = <0>; a { reg = <0 1>; }; };", "#size-cells 0"),
        (MEMORY + "reserved-memory { #address-cells = <3>; a { reg = <1 0 0 1>; }; };", "64 bits"),
        (MEMORY + "reserved-memory { a { reg = <0xffffffff 0xffffffff 2>; }; };", "/a: 0x2 bytes"),
        (MEMORY + "reserved-memory { ranges = <1>; a { reg = <0 0 2>; }; };", "ranges has 4"),
        (MEMORY + confined("0 0x80000000 0"), "usable-memory-range has 12 bytes"),
        (MEMORY + confined("0 1 0 1 " * 9), "up to 8 ranges"),
        (MEMORY + confined("0 0x1000 0 0x1000"), "no usable memory"),
        (MEMORY + "chosen { bootargs = [41 42]; };", "bootargs is not a string"),
        (MEMORY + cpus(""), "/cpus/cpu@0: reg holds no hart id"),
        (MEMORY + cpus("reg = <3>;", "reg = <3>;"), "hart 3 is described twice"),
        (MEMORY + 'd { compatible = "numa-distance-map-v1"; distance-matrix = <0 1>; };', "no list"),
        (MEMORY + 'd { compatible = "numa-distance-map-v1"; distance-matrix = <0 1 9>; };', "ance 9"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_bad_node(dtb, nodes, cause):
    assert cause in refusal(dtb(nodes))


def raw_tree(*words, strings=b"reg\0", **header):
    """A blob with these words as its structure block."""
    body = struct.pack(f">{len(words)}I", *words)
    fields = dict(magic=0xD00DFEED, size=56 + len(body) + len(strings), structure=56)
    fields.update(strings_at=56 + len(body), reservations=40, version=17, oldest=16, cpu=0)
    fields.update(strings_size=len(strings), structure_size=len(body))
    fields.update(header)
    return struct.pack(">10I", *fields.values()) + bytes(16) + body + strings


BEGIN, CLOSE, PROPERTY, END = 1, 2, 3, 9
EMPTY = (BEGIN, 0, CLOSE, END)


@pytest.mark.parametrize(
    "blob, cause",
    [
        (raw_tree(*EMPTY), "no memory is described"),
        (raw_tree(*EMPTY)[:20], "truncated"),
        (raw_tree(*EMPTY)[:-1], "says 76 bytes, but there are 75"),
        (raw_tree(*EMPTY, version=3), "version 3"),
        (raw_tree(*EMPTY, version=19, oldest=18), "version 19"),
        (raw_tree(*EMPTY, size=(16 << 20) + 1), "the limit is 16 MiB"),
        (raw_tree(*EMPTY, structure=0xFFFFFFF0), "structure block"),
        (raw_tree(*EMPTY, strings_size=0xFFFFFFFF), "strings block"),
        (raw_tree(*EMPTY, reservations=0), "reservation block"),
        (raw_tree(*EMPTY, reservations=56), "reservation block does not end"),
        (raw_tree(END), "no root"),
        (raw_tree(BEGIN, 0, CLOSE), "end token is missing"),
        (raw_tree(BEGIN, 0, END), "left open"),
        (raw_tree(BEGIN, 0, CLOSE, CLOSE, END), "follows the root"),
        (raw_tree(BEGIN, 0, 7, CLOSE, END), "unknown token"),
        (raw_tree(BEGIN, 0x41414141), "name does not end"),
        (raw_tree(BEGIN, 0, PROPERTY, 0xFFFFFFFC, 0, CLOSE, END), "runs past the end"),
        (raw_tree(BEGIN, 0, PROPERTY, 0, 4, CLOSE, END), "not in the strings block"),
        (raw_tree(BEGIN, 0, PROPERTY, 0, 0, CLOSE, END, strings=b"reg"), "not in the strings"),
        (raw_tree(BEGIN, 0, BEGIN, 0, CLOSE, PROPERTY, 0, 0, CLOSE, END), "follows a child"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_blob(blob, cause):
    assert cause in refusal("-", stdin=blob)


# Limits: each holds exactly, and one more is refused


def test_the_most_ranges_and_reservations(dtb):
    def tree(banks, holes):
        starts = [0x80000000 + i * 0x10000 for i in range(1025)]
        return dtb(
            "".join(bank(start, 0x3000) for start in reversed(starts[:banks])),
            "".join(f"/memreserve/ {start + 0x1000:#x} 1;" for start in starts[:holes]),
        )

    assert len(spans(succeed(INSPECT, "tree", tree(1024, 1024)))) == 2048
    assert "more than 1024 memory ranges" in refusal(tree(1025, 0))
    assert "more than 1024 reservations" in refusal(tree(1, 1025))


def test_the_most_harts(dtb):
    harts = [f"reg = <{i}>;" for i in range(1025)]
    assert len(lines(succeed(SIM, "memmap", dtb(MEMORY + cpus(*harts[1:]))), "skipped")) == 1024
    assert "more than 1024 harts" in refusal(dtb(MEMORY + cpus(*harts)))


def test_the_deepest_tree(dtb):
    succeed(SIM, "memmap", dtb(MEMORY + "nested {" * 31 + "};" * 31))
    assert "deeper than the limit of 32" in refusal(dtb(MEMORY + "nested {" * 32 + "};" * 32))


def test_the_largest_tree(dtb):
    assert spans(succeed(SIM, "memmap", dtb(MEMORY, flags=("-S", 16 << 20))))


# What the probe must stay off


def test_devices(dtb):
    tree = dtb(TREES / "devices.dts")
    assert lines(succeed(INSPECT, "devices", tree, 1 << 20, 1 << 32), "reserved") == [
        "reserved [0xff000, 0x100001) /edge, no-map",
        "reserved [0x2000000, 0x2008000) /soc/bridge, no-map",
        "reserved [0x2001000, 0x2001010) /soc/bridge/uart, no-map",
        "reserved [0x2002000, 0x2002010) /soc/bridge/i2c, no-map",
        "reserved [0x40000000, 0x50000000) /soc/pci, no-map",
        "reserved [0x90000000, 0x90001000) /memory@90000000, no-map",
    ]


@pytest.mark.parametrize("machine, uart", [("virt", 0x10000000), ("sifive_u", 0x10010000)])
def test_the_trees_of_qemu(tmp_path, machine, uart):
    succeed("qemu-system-riscv64", "-nographic", "-M", f"{machine},dumpdtb=t.dtb", cwd=tmp_path)
    output = succeed(INSPECT, "devices", tmp_path / "t.dtb", 0, 1 << 40)
    assert spans(output) == [(0x80000000, 0x88000000)]
    assert uart in dict(spans(output, "reserved"))


# UEFI

WRITE_BACK, SPECIFIC_PURPOSE, RUNTIME = 8, 1 << 18, 1 << 63
CONVENTIONAL = 7


def uefi(tree, entries, size=48):
    """Each entry is (type, start, pages, attributes)."""
    path = tree.with_suffix(".map")
    packed = [struct.pack("<IIQQQQ", kind, 0xEE, start, 0, *rest) for kind, start, *rest in entries]
    path.write_bytes(b"".join(entry.ljust(size, b"\xff") for entry in packed))
    return run(INSPECT, "uefi", tree, path, size)


@pytest.mark.parametrize("size", [40, 48, 56])
def test_uefi_types(dtb, size):
    kinds = [(kind, WRITE_BACK) for kind in [*range(17), 0x80000000]]
    kinds += [(CONVENTIONAL, bits) for bits in (1, 8 | RUNTIME, 8 | SPECIFIC_PURPOSE)]
    entries = [(kind, i * 0x2000, 1, bits) for i, (kind, bits) in enumerate(kinds)]
    output = uefi(dtb(MEMORY), reversed(entries), size).stdout
    assert [start // 0x2000 for start, _ in spans(output)] == [1, 2, 3, 4, 7]
    assert [start // 0x2000 for start, _ in spans(output, "mappable")] == [*range(1, 8), 9, 19, 20]
    assert len(lines(output, "reserved")) == len(kinds) - 5
    assert "reserved [0xc000, 0xd000) UEFI runtime data" in lines(output, "reserved")


def test_uefi_takes_nodes_and_reservations_from_the_tree(dtb):
    banks = bank(0x10000, 0x10000, "numa-node-id = <2>;") + bank(0x20000, 0x8000, "numa-node-id = <1>;")
    tree = dtb(banks + MEMORY, "/memreserve/ 0x11000 0x1000;")
    assert lines(uefi(tree, [(CONVENTIONAL, 0x8000, 0x28, WRITE_BACK)]).stdout, "usable") == [
        "usable [0x8000, 0x10000) node 0",
        "usable [0x10000, 0x11000) node 2",
        "usable [0x12000, 0x20000) node 2",
        "usable [0x20000, 0x28000) node 1",
        "usable [0x28000, 0x30000) node 0",
    ]


def test_a_long_uefi_map_needs_no_memory_in_the_tree(dtb):
    entries = [((4, CONVENTIONAL)[i % 2], i << 12, 1, WRITE_BACK) for i in range(5000)]
    for order in entries, entries[::-1]:
        assert spans(uefi(dtb(""), order).stdout) == [(0, 5000 << 12)]


def test_bad_uefi_maps(dtb):
    tree, good = dtb(MEMORY), (CONVENTIONAL, 0, 1, WRITE_BACK)
    for size in 0, 20:
        assert f"descriptors of {size} bytes" in uefi(tree, [good], size).stderr
    assert "describes no memory" in uefi(tree, []).stderr
    assert "descriptor 1 wraps" in uefi(tree, [good, (0, 0, 1 << 52, 0)]).stderr
    assert "1024 reservations" in uefi(tree, [good] + [(0, i << 13, 1, 0) for i in range(1025)]).stderr
