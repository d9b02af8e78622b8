"""The layer check of `make lint` sees each kind of fault."""

import sys

import pytest
from support import ROOT, run

SHARED = "void ping(void);\nextern int count;\nextern void (*hook)(void);\n"
USES_SHARED = '#include "shared.h"\n'


def check(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    result = run(sys.executable, "-B", ROOT / ".ci/layers.py", folder)
    assert result.returncode == (result.stderr != "") and "Traceback" not in result.stderr
    return result.stderr


@pytest.mark.parametrize(
    "lower, upper",
    [
        ("mm/frames", "mm/zones"),
        ("mm/zones", "mm/pages"),
        ("mm/pages", "mm/objects"),
        ("mm/objects", "mm/whole"),
        ("mm/whole", "mm"),
        ("sync", "mm/frames"),
        ("mm", "kernel/lib"),
        ("arch/riscv", "kernel/base"),
        ("kernel/vm", "kernel/smp"),
        ("kernel", "tests/suite"),
        ("host-sim/lib", "host-sim/replay"),
        ("host-sim/replay", "host-sim/cli"),
        ("host-sim/cli", "tests/explore"),
        ("tests/explore", "tests/weak"),
        ("kernel", "tools/check-pmm"),
    ],
)
def test_includes_point_down(tmp_path, lower, upper):
    low, high = f"{lower}/low.h", f"{upper}/high.h"
    assert check(tmp_path, {low: "", high: f'#include "{low}"\n'}) == ""
    fault = check(tmp_path, {low: f'#include "{high}"\n', high: ""})
    assert fault.startswith(f"layers: {low} includes {high}, but ")


def test_a_relative_include_is_followed(tmp_path):
    files = {"mm/zones/a.c": '#include "../pages/b.h"\n', "mm/pages/b.h": ""}
    assert "mm/pages/ lies above mm/zones/" in check(tmp_path, files)


def test_a_call_upward_through_a_public_header(tmp_path):
    files = {
        "mm/include/hartwood/mm.h": "void mm_drain(void);\n",
        "mm/whole/drain.c": "void mm_drain(void)\n{\n}\n",
        "mm/zones/zone.c": "#include <hartwood/mm.h>\nstatic void take(void) { mm_drain(); }\n",
    }
    assert "zone.c uses mm_drain of mm/whole/drain.c, but" in check(tmp_path, files)


def test_a_circle_of_includes(tmp_path):
    files = {f"sync/{a}.c": f'#include "sync/{b}.h"\n' for a, b in ("ab", "bc", "ca")}
    fault = check(tmp_path, files | {f"sync/{name}.h": "" for name in "abc"})
    assert fault.count("a circle") == 1 and fault.count(" includes ") == 3


@pytest.mark.parametrize(
    "use, is_circle",
    [
        ("static int get(void) { return count; }", True),
        ("static int *const places[] = {&count};", True),
        ("static void call(void) { hook(); }", True),
        ("#define GET() (count + 1)", True),
        ('static int get(struct list *l) { /* count */ puts("count"); return l->count; }', False),
        ("struct list { int count; };\nint length(int count);", False),
    ],
)
def test_a_circle_through_a_shared_header(tmp_path, use, is_circle):
    files = {
        "host-sim/tool/shared.h": SHARED,
        "host-sim/tool/a.c": USES_SHARED + "void ping(void) {}\n" + use + "\n",
        "host-sim/tool/b.c": USES_SHARED + "int count;\nvoid (*hook)(void);\nvoid go(void) { ping(); }",
    }
    assert ("a circle" in check(tmp_path, files)) == is_circle
