"""The allocator on memory maps, ports and targets that hartwood-sim does not offer."""

import re
import shutil

import pytest
from support import BUILD, ROOT, fixed_addresses, run, succeed

INCLUDES = [f"-I{ROOT / folder}" for folder in (".", "mm/include", "sync/include")]


@pytest.mark.parametrize("variant", ["host", "debug"])
@pytest.mark.parametrize("program", ["added-memory", "low-memory", "lending", "sleeping-hooks"])
def test_own_machine(program, variant):
    assert succeed(BUILD / variant / program) == ""


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_sleeping_hooks_have_no_race(compiler):
    assert succeed(*fixed_addresses(), BUILD / f"tsan-{compiler}/sleeping-hooks") == ""


def test_caches_adapt():
    assert succeed(BUILD / "host/adapting") == ""


def test_hooks_example():
    source = (ROOT / "docs/examples/hooks.c").read_text()
    section = (ROOT / "docs/porting.md").read_text().split("## Running on a full machine")[1]
    assert re.search(r"```c\n(.*?)```", section, re.S)[1] in source and len(source.splitlines()) < 125
    output = succeed(BUILD / "host/hooks-example")
    counts = re.search(r"dropped (\d+) folios, moved (\d+), woke the reclaimer (\d+)", output).groups()
    assert min(map(int, counts)) > 0 and output.endswith("RESULT: PASS\n")


def test_mover_example():
    assert len((ROOT / "docs/examples/mover.c").read_text().splitlines()) < 100
    output = succeed(BUILD / "host/mover-example")
    dropped, moved, blocks = map(int, re.search(r"dropped (\d+).*moved (\d+)\n.*frees (\d+)", output).groups())
    assert 512 <= dropped < 2048 and 0 < moved < 512 and blocks > 0
    assert output.endswith("RESULT: PASS\n")


def test_every_call_through_the_bare_metal_port(tmp_path):
    shutil.copytree(ROOT / "docs/examples/bare-metal", tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "tests/host/bare-metal/main.c", tmp_path)
    assert succeed("make", "run", f"HARTWOOD={ROOT}", "SMP=3", cwd=tmp_path).endswith("RESULT: PASS\n")


def test_a_32_bit_build_stops_with_the_reason():
    port = f"-I{ROOT / 'docs/examples/bare-metal'}"
    target = ["-march=rv32gc", "-mabi=ilp32", "-ffreestanding"]
    result = run("riscv64-unknown-elf-gcc", *target, *INCLUDES, port, "-fsyntax-only", "mm/hartwood.c")
    assert result.returncode != 0 and "64 bits" in re.search(r"error: .*", result.stderr)[0]
