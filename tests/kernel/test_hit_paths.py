"""The functions of kernel/frameless.h keep no frame, and so must not get in a backtrace's way."""

import re

import pytest
from kernel.booting import CROSS
from support import BUILD, ROOT, succeed

FUNCTIONS = re.findall(r"^FRAMELESS\((\w+)\);", (ROOT / "kernel/frameless.h").read_text(), re.M)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_hit_path_calls_nothing_and_leaves_the_frame_pointer_alone(function):
    code = succeed(CROSS + "objdump", f"--disassemble={function}", BUILD / "kernel/kernel.elf")
    assert "\tret" in code
    assert not re.search(r"\tjalr?\t|\bs0\b", code), code
