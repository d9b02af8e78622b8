"""Files that are not plain text: compressed ones are read, and the others get advice."""

import gzip
import json
import lzma
import os
import subprocess

import pytest
from support import BUILD, SIM, run, succeed

EVENT = b"  sh 1 [000] 1.000000: kmem:kmalloc: ptr=0x40 bytes_req=8 bytes_alloc=8\n"
AWKWARD_NAME = "it's $(touch made); a `name`"


def packed(tool, contents):
    return subprocess.run([tool, "-1c"], input=contents, stdout=subprocess.PIPE, check=True).stdout


@pytest.mark.parametrize("tool", ["xz", "gzip", "zstd", "bzip2", "lz4"])
def test_compressed_files_and_pipes_are_read(replay, sample, tmp_path, tool):
    text = sample.encode()
    contents = packed(tool, text[:100001]) + packed(tool, text[100001:])  # as cat would join them
    expected = replay(sample, "zones=buddy")["trace"]
    assert replay(contents, "zones=buddy")["trace"] == expected

    (tmp_path / AWKWARD_NAME).write_bytes(contents)
    output = succeed(SIM, "replay", AWKWARD_NAME, "--json", "zones=buddy", cwd=tmp_path)
    assert json.loads(output)["trace"] == {**expected, "name": AWKWARD_NAME}
    assert os.listdir(tmp_path) == [AWKWARD_NAME]


def test_compressed_utf_16(replay):
    report = replay(gzip.compress(EVENT.decode().encode("utf-16")), checked=True)
    assert report["trace"]["events"] == 1


@pytest.mark.parametrize("tool", ["xz", "gzip", "zstd"])
@pytest.mark.parametrize("harm", ["cut", "changed"])
def test_a_damaged_archive_is_never_taken_for_the_whole(sample, tool, harm):
    contents = packed(tool, sample.encode())
    middle = len(contents) // 2
    rest = b"" if harm == "cut" else bytes(50) + contents[middle + 50 :]
    result = run(SIM, "replay", stdin=contents[:middle] + rest)
    assert (result.returncode, result.stdout) == (1, "")
    assert f"{tool} could not unpack all of standard input" in result.stderr


def test_the_advice_for_a_cut_archive_replays_its_start(sample, tmp_path):
    (tmp_path / AWKWARD_NAME).write_bytes(packed("gzip", sample.encode())[:100000])
    advice = run(SIM, "replay", AWKWARD_NAME, cwd=tmp_path).stderr.splitlines()[-1]
    path = f"{BUILD / 'host'}:{os.environ['PATH']}"
    assert "events on 2 CPUs" in succeed("sh", "-c", advice, cwd=tmp_path, env={"PATH": path})


def test_a_missing_tool_is_named(tmp_path):
    result = run(SIM, "replay", stdin=lzma.compress(EVENT), env={"PATH": str(tmp_path)})
    assert result.returncode == 1 and "xz cannot be run" in result.stderr and "xz-utils" in result.stderr


@pytest.mark.parametrize(
    "contents, advice",
    [
        (b"", "perf record"),
        (gzip.compress(b""), "perf record"),
        (b"# tracer: nop\n sh-1 [000] ..... 1.000000: sched_switch: a=1\n", "> buffer_size_kb"),
        (b" sh-1 [000] 1.000000: mm_page_alloc_extfrag: pfn=8\n", "events/kmem/enable"),
        (b"\x7fELF\2\1\1" + bytes(99), "not text"),
        (b"PERFILE2h" + bytes(99), "perf script -i FILE | hartwood-sim replay -"),
        (gzip.compress(b"PERFILE2h" + bytes(99)), 'gzip -dc < FILE > "$unpacked"\n  perf script -i'),
        (b"\x17\x08Dtracing6\0", "trace-cmd report"),
        (b"PK\3\4", "unzip -p"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_file_gets_advice(contents, advice):
    result = run(SIM, "replay", "-", stdin=contents)
    assert (result.returncode, result.stdout) == (1, "")
    assert advice in result.stderr


@pytest.mark.parametrize("name", ["perf.data", AWKWARD_NAME, "é *~\\", "a\nb\033'\udcff7", "x" * 255])
def test_advice_names_the_file_as_a_shell_needs_it(tmp_path, name):
    (tmp_path / name).write_bytes(b"PERFILE2")
    advice = run(SIM, "replay", name, cwd=tmp_path).stderr.splitlines()[-1]
    word = advice.removeprefix("  perf script -i ").removesuffix(" | hartwood-sim replay -")
    assert word.isprintable() and (word == name) == (name[0] in "px")
    assert succeed("bash", "-c", f"cat {word}", cwd=tmp_path) == "PERFILE2"
