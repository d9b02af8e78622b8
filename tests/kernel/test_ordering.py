"""Memory ordering, read from the RISC-V disassembly: neither TSan nor QEMU on x86 can see it."""

import re

import pytest
from kernel.booting import CROSS
from support import BUILD, ROOT, succeed

STORE = re.compile(r"s[bhwd]$|sc\.|amo")
LOAD = re.compile(r"l[bhwd]u?$|lr\.|amo")


def disassemble(file):
    """Each function's fences and its accesses to anything but the stack, as (name, operands)."""
    functions = {}
    for line in succeed(CROSS + "objdump", "-d", "--no-show-raw-insn", file).splitlines():
        if label := re.match(r"[0-9a-f]+ <(\w[\w.]*)>:", line):
            code = functions.setdefault(label[1], [])
        elif instruction := re.match(r" *[0-9a-f]+:\t(\S+)\s*(\S*)", line):
            name, operands = instruction.groups()
            is_access = STORE.match(name) or LOAD.match(name)
            if name == "fence" or (is_access and "(sp)" not in operands):
                code.append((name, operands))
    return functions


def is_fence(instruction, before, after):
    name, operands = instruction
    if name != "fence":
        return False
    earlier, later = (operands or "iorw,iorw").split(",")
    return set(before) <= set(earlier) and set(after) <= set(later)


def releases(code, index):
    """Whether the store at `index` comes after every earlier access."""
    if code[index][0].endswith("rl"):
        return True
    if code[index][0].startswith("sc."):
        index -= 1  # the fence stands before the lr
    return index > 0 and is_fence(code[index - 1], "rw", "w")


def acquires(code, index):
    """Whether the load at `index` comes before every later access."""
    return ".aq" in code[index][0] or any(is_fence(i, "r", "rw") for i in code[index + 1 :][:1])


def places(code, kind):
    return [index for index, (name, _) in enumerate(code) if kind.match(name)]


def compile_inlines(folder, edit=("", "")):
    """The inline functions of sync/atomic.h and sync/gate.h, each compiled on its own."""
    header = (ROOT / "sync/atomic.h").read_text()
    assert re.search(edit[0], header)
    (folder / "sync").mkdir()
    (folder / "sync/atomic.h").write_text(re.sub(*edit, header))
    names = re.findall(r"SYNC_INLINE \w+ (\w+)\(", header + (ROOT / "sync/gate.h").read_text())
    source = folder / "inlines.c"
    source.write_text(f'#include "sync/gate.h"\nvoid *const all[] = {{{", ".join(names)}}};\n')
    flags = "-O2 -march=rv64imac -mabi=lp64 -ffreestanding -I. -Isync/include -Iarch/riscv/port"
    succeed(CROSS + "gcc", f"-I{folder}", *flags.split(), "-c", source, "-o", folder / "inlines.o")
    return disassemble(folder / "inlines.o")


def unordered(functions):
    """The functions whose name promises an ordering that their code does not have."""
    broken = set()
    for name, code in functions.items():
        for word, kind, holds in (
            ("release|leave|fetch|swap|exchange", STORE, releases),
            ("acquire|fetch|swap|exchange", LOAD, acquires),
        ):
            found = places(code, kind)
            if re.search(word, name) and not (found and all(holds(code, i) for i in found)):
                broken.add(name)
    return broken


def test_atomics_keep_their_ordering(tmp_path):
    functions = compile_inlines(tmp_path)
    assert {"sync_store_release", "sync_compare_swap", "sync_gate_leave"} <= set(functions)
    assert unordered(functions) == set()


@pytest.mark.parametrize(
    "victim, pattern, replacement",
    [
        (
            "sync_compare_swap",
            r"false, __ATOMIC_SEQ_CST,\s*__ATOMIC_SEQ_CST",
            "false, __ATOMIC_ACQUIRE, __ATOMIC_ACQUIRE",
        ),
        ("sync_store_release", "PORT_STORE_RELEASE", "PORT_STORE_RELAXED"),
        ("sync_fetch_add", "amount, __ATOMIC_SEQ_CST", "amount, __ATOMIC_ACQUIRE"),
        ("sync_load_acquire", r"HARTWOOD_PORT_LOAD_ACQUIRE\(&word->value\)", "word->value"),
    ],
)
def test_a_weakened_atomic_is_noticed(tmp_path, victim, pattern, replacement):
    assert victim in unordered(compile_inlines(tmp_path, (pattern, replacement)))


def test_fast_path_stores_are_plain(tmp_path):
    functions = compile_inlines(tmp_path)
    assert [name for name, _ in functions["sync_store"]] == ["sw"]
    assert [name for name, _ in functions["sync_store64"]] == ["sd"]


def test_the_gate_orders_its_store_before_its_load(tmp_path):
    code = compile_inlines(tmp_path)["sync_gate_try_enter"]
    (store,), (load,) = places(code, STORE), places(code, LOAD)
    assert any(is_fence(instruction, "w", "r") for instruction in code[store:load])
    assert acquires(code, load)


def test_the_gate_has_the_three_fences_that_it_needs_and_no_stronger_ones(tmp_path):
    functions = compile_inlines(tmp_path)
    code = functions["sync_gate_try_enter"] + functions["sync_gate_leave"]
    words = [operands if name == "fence" else name for name, operands in code]
    assert words == ["sd", "w,r", "ld", "r,rw", "rw,w", "sd"]


@pytest.fixture(scope="module")
def kernel():
    return disassemble(BUILD / "kernel" / "kernel.elf")


def test_spinlocks_acquire_and_release(kernel):
    (taking, *_) = places(kernel["sync_lock"], re.compile(r"lr\.|amo"))
    assert acquires(kernel["sync_lock"], taking)
    for name in ("sync_unlock", "sync_barrier_wait"):
        assert any(releases(kernel[name], i) for i in places(kernel[name], re.compile("sw$"))), name


def test_a_pause_has_a_full_fence(kernel):
    """`make weak` checks its place. The fences of atomic operations do not order a later load."""
    closing = next(code for name, code in kernel.items() if name.startswith("close_gates"))
    assert any(is_fence(instruction, "rw", "rw") for instruction in closing)


@pytest.mark.parametrize("name", ["sync_gate_wait", "close_gates", "wait_for", "sync_barrier_wait"])
def test_a_wait_loop_flushes_the_stores_before_it(kernel, name):
    (code,) = [code for function, code in kernel.items() if function.split(".")[0] == name]
    assert ("fence", "w,o") in code


def test_no_wait_loop_goes_around_that_fence():
    files = [path for part in ("kernel", "mm", "sync") for path in (ROOT / part).rglob("*.[ch]")]
    call = re.compile(r"(?<!void )hartwood_port_relax\(")
    assert {path.name for path in files if call.search(path.read_text())} == {"atomic.h"}


@pytest.mark.parametrize("name", ["mm_alloc_pages", "mm_free_pages", "mm_kmalloc", "mm_kfree"])
def test_a_hit_has_only_the_gates_fences_and_no_atomic_instruction(kernel, name):
    assert {operands for word, operands in kernel[name] if word == "fence"} == {"w,r", "r,rw", "rw,w"}
    assert places(kernel[name], re.compile(r"lr\.|amo")) == []


def test_every_read_modify_write_in_the_kernel_releases(kernel):
    found = [
        (name, releases(code, index))
        for name, code in kernel.items()
        if name != "bench_known_ordering"  # sample instructions, which calibrate a counter
        for index in places(code, re.compile(r"sc\.|amo"))
    ]
    assert len(found) > 10
    assert [name for name, ordered in found if not ordered] == []


def listing(kernel_code, *names):
    """Every instruction of whichever of these functions the compiler has kept apart."""
    found = [re.search(rf"<{name}(\.\w+)*>:\n(.*?)\n\n", kernel_code, re.S) for name in names]
    text = "\n".join(function[2] for function in found if function)
    return re.findall(r"^ *[0-9a-f]+:\t(\S+)[ \t]*(.*)", text, re.M)


@pytest.fixture(scope="module")
def kernel_code():
    return succeed(CROSS + "objdump", "-d", "--no-show-raw-insn", BUILD / "kernel/kernel.elf")


def test_stores_are_fenced_before_the_firmware_reaches_another_hart(kernel_code):
    for names in (("call_for_harts", "sbi_send_ipi"), ("sbi_hart_start",)):
        code = listing(kernel_code, *names)
        call = next(i for i, (_, operands) in enumerate(code) if "<sbi_call>" in operands)
        assert any(is_fence(instruction, "w", "rw") for instruction in code[:call]), names


def test_a_pending_ipi_is_cleared_before_the_hart_looks_for_work(kernel_code):
    """To a fence, a write to a CSR is device output. No C11 model knows of those."""
    code = listing(kernel_code, "kernel_trap")
    (clear,) = [i for i, words in enumerate(code) if re.match(r"csrci? sip,", " ".join(words))]
    after = next(i for i in code[clear:] if re.match(r"fence|j|b|ret", i[0]) or LOAD.match(i[0]))
    assert is_fence(after, "o", "r")


def test_a_trap_ends_by_dropping_its_reservation():
    """QEMU drops it in sret, which a real hart need not do."""
    code = succeed(CROSS + "objdump", "--disassemble=riscv_trap_entry", BUILD / "kernel/kernel.elf")
    assert re.search(r"<kernel_trap>.*\tsc\.d\t.*\tsret", code, re.S)
