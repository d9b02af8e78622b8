"""A user's stray access: ASan stops it at its line, and DEBUG=1 finds a write afterwards."""

import re
import signal

import pytest
from misuse.reports import Place, events, misused_address
from support import BUILD, run

# Sizes on both sides of ASan's 8-byte granules, of the size classes and of a page.
OBJECTS = [("kmalloc", size) for size in (1, 8, 13, 64, 100, 4096)]
OBJECTS += [("realloc", 60), ("cache", 21), ("cache", 32768)]
CONSTRUCTED = [("constructed", 21)]
LARGE = [("kmalloc", 4097), ("kmalloc", 8192)]
PAGES = [("pages", 4096), ("pages", 3 * 4096)]
ALL = OBJECTS + CONSTRUCTED + LARGE + PAGES


def access(variant, source, size, state, action, offset):
    return run(BUILD / variant / "stray-access", source, size, state, action, offset)


def check_stopped_at_the_line(source, size, state, action, offset):
    result = access("asan", source, size, state, action, offset)
    text = result.stderr
    assert result.returncode != 0 and "AddressSanitizer: use-after-poison" in text, text
    first = re.search(r"^(\w+) of size 1 at (0x\w+).*\n +#0 \w+ in (\w+) \S*/(\S+):(\d+)", text, re.M)
    assert first, text
    assert (first[1], int(first[2], 16)) == (action.upper(), misused_address(text) + offset)
    code = {"read": "printf(", "write": "*byte = "}[action]
    assert first[3] == "touch" and code in Place(first[3], first[4], int(first[5])).code


def check_found_by_mm_check(source, size, state, offset, mistake):
    result = access("debug", source, size, state, "write", offset)
    byte = misused_address(result.stderr) + offset
    assert result.stdout.startswith(f"mm_check: mm: {mistake}: "), result.stdout
    assert re.search(rf"^  byte {byte:#x} .* is 0x41", result.stdout, re.M), result.stdout
    assert "alloc" in events(result.stdout)["allocated"][1].code
    return result


@pytest.mark.parametrize("variant", ["debug", "asan"])
@pytest.mark.parametrize("source, size", ALL)
def test_a_sound_program_gets_no_report(source, size, variant):
    result = access(variant, source, size, "live", "write", size - 1)
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (0, "", 1)


@pytest.mark.parametrize("source, size", ALL)
def test_asan_stops_an_overflow(source, size):
    check_stopped_at_the_line(source, size, "live", "write", size)


@pytest.mark.parametrize("source, size", ALL)
def test_asan_stops_a_read_after_free(source, size):
    check_stopped_at_the_line(source, size, "freed", "read", size - 1)


@pytest.mark.parametrize(
    "state, action, offset",
    [("live", "read", -1), ("live", "read", 64), ("live", "write", 100), ("freed", "write", 0)],
)
def test_asan_stops_other_stray_accesses(state, action, offset):
    check_stopped_at_the_line("kmalloc", 64, state, action, offset)


@pytest.mark.parametrize("source, size", OBJECTS + CONSTRUCTED + LARGE)
def test_mm_check_and_the_free_find_an_overflow(source, size):
    result = check_found_by_mm_check(source, size, "live", size, "red zone overwritten")
    assert result.returncode == -signal.SIGABRT and f"(offset {size})" in result.stderr


@pytest.mark.parametrize("offset", [-32, 64 + 31])
def test_a_red_zone_has_32_bytes(offset):
    check_found_by_mm_check("kmalloc", 64, "live", offset, "red zone overwritten")


@pytest.mark.parametrize("source, size", OBJECTS + LARGE + PAGES)
def test_mm_check_finds_a_write_after_free(source, size):
    result = check_found_by_mm_check(source, size, "freed", size - 1, "write after free")
    assert result.returncode == 1 and "free" in events(result.stdout)["freed"][1].code


@pytest.mark.parametrize("source, size", [("kmalloc", 64), ("pages", 4096)])
def test_a_read_after_free_gives_poison(source, size):
    assert access("debug", source, size, "freed", "read", 0).stdout == "read 0x6b\n"
