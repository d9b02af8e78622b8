"""`make qemu`, `make monitor` and `make gdb`, as a user types them."""

import os
import pty
import re
import select
import signal
import socket
import subprocess
import termios
import time
from pathlib import Path

import pytest
from kernel.booting import Machine, boot
from support import BUILD, BUILD_AS_GIVEN, ROOT, make, succeed

MAKE = ["make", "--no-print-directory", "-C", ROOT, f"BUILD={BUILD_AS_GIVEN}", "DEBUG=0"]


def test_make_qemu():
    result = make("qemu", "SMP=4", timeout=400)
    lines = result.stdout.splitlines()
    assert (result.returncode, lines[-1]) == (0, "RESULT: PASS"), result.stdout + result.stderr
    assert "smp: 4 harts online" in lines and "\r" not in result.stdout

    screen = lines[lines.index("# Summary") :]
    assert len(screen) <= 24 and max(map(len, screen)) <= 100
    summary = "\n".join(screen)
    assert re.search(r"\(cpu 0\): booted by the firmware\n.*\(cpu 3\): started through SBI HSM", summary)
    assert re.findall(r"^# zone \d +(\S+)", summary, re.M) == ["buddy", "best-fit", "first-fit"]
    assert "per-CPU page caches" in summary and "SLUB" in summary
    assert len(re.findall(r"^# +\d +\d .*\|", summary, re.M)) == 4
    groups = re.findall(r"[a-z] (\d+)(?:,|$)", summary.partition("# passed")[2], re.M)
    assert sum(map(int, groups)) == sum(line.startswith("ok ") for line in lines)


def test_make_fails_with_the_kernel():
    result = make("qemu", "ARGS=crash=panic")
    assert result.returncode != 0 and result.stdout.endswith("\nRESULT: FAIL\n")


@pytest.mark.parametrize(
    "setting, message",
    [
        ({"smp": 0}, "SMP is a whole number"),
        ({"smp": "four"}, "SMP is a whole number"),
        ({"mem": "lots"}, "MEM is a size"),
        ({"mem": "1M"}, "MEM is a size"),
        ({"machine": "nonsense"}, "QEMU ended"),
        ({"machine": "spike", "args": "run=monitor"}, "drops piped input"),
        ({"args": "zones=worst-fit"}, "zones"),
    ],
)
def test_bad_settings(setting, message):
    boot(**setting).failed().line(f"error: .*{message}")


@pytest.mark.parametrize("mem", ["32", "32m", "32MiB", "0x2000000", "32768K"])
def test_sizes_as_people_type_them(mem):
    assert boot("test=none", mem=mem, smp=1).passed().ranges("memory") == [(0x80000000, 0x82000000)]


@pytest.mark.parametrize("target", ["qemu", "monitor"])
def test_args_reach_the_kernel_as_text(tmp_path, target):
    mark = tmp_path / "mark"
    args = f"test=none it's `>{mark}` $(shell >{mark}) ;>{mark} a#b"
    result = make(target, "SMP=1", f"ARGS={args}")
    assert result.returncode == 0 and not mark.exists(), result.stdout + result.stderr
    assert all(word in result.stdout for word in ("it's", "$(shell", "a#b"))


@pytest.mark.parametrize("machine", ["virt", "sifive_u"])
def test_no_piped_byte_is_lost(machine):
    words = [f"word{number:03}" for number in range(60)]
    run = boot("run=monitor", machine=machine, stdin="\n".join(words)).passed()
    assert list(dict.fromkeys(re.findall(r"word\w*", run.text))) == words


def test_the_prompt_and_not_the_spelling_of_args_opens_the_input():
    boot('run="monitor"', smp=1, stdin="help").passed().line("hartwood> help")


def test_idle_harts_sleep(tmp_path):
    """Spinning harts would use every core that they can get. A busy host only lowers the count."""

    def seconds_used():
        pid = int((tmp_path / "pid").read_text())
        user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    with Machine("run=monitor", smp=8, flags=["-pidfile", tmp_path / "pid"]) as kernel:
        kernel.expect(r"(?s)harts online.*> ")
        before, started = seconds_used(), time.monotonic()
        time.sleep(1)
        assert seconds_used() - before < (time.monotonic() - started) / 2
        kernel.finish().passed()


@pytest.mark.parametrize("ending", ["quit", "interrupt"])
def test_the_terminal_is_restored(ending):
    ours, theirs = pty.openpty()
    before = termios.tcgetattr(theirs)
    command = [*MAKE, "monitor", "ARGS=", "SMP=2", "TIMEOUT=120"]
    settings = {**os.environ, "MAKEFLAGS": ""}
    with subprocess.Popen(
        command, env=settings, stdin=theirs, stdout=theirs, start_new_session=True
    ) as runner:
        seen = b""
        while b"hartwood> " not in seen:
            assert select.select([ours], [], [], 120)[0], seen
            seen += os.read(ours, 4096)
        assert not termios.tcgetattr(theirs)[3] & (termios.ECHO | termios.ICANON)
        if ending == "quit":
            os.write(ours, b"quit\r")
        else:
            os.killpg(runner.pid, signal.SIGINT)
        assert (runner.wait(120) == 0) == (ending == "quit")
    assert termios.tcgetattr(theirs) == before
    os.close(ours)
    os.close(theirs)


class Make(Machine):
    def __init__(self, *words):
        self.start([*MAKE, "SMP=1", *words], {"MAKEFLAGS": ""}, 240)


def test_ending_make_ends_qemu(tmp_path):
    with Make("qemu", "ARGS=crash=freeze", f"QEMU_FLAGS=-pidfile {tmp_path}/pid") as running:
        running.expect("harts online")
        qemu = Path("/proc", (tmp_path / "pid").read_text().strip())
        running.process.terminate()
        running.process.wait(120)
        assert not qemu.exists()
        running.expect("error: interrupted\nRESULT: FAIL")


def listeners(port):
    """The addresses, as Linux prints them, on which something listens at `port`."""
    tables = "".join(path.read_text() for path in Path("/proc/net").glob("tcp*"))
    return re.findall(rf": (\w+):{port:04X} 0+:0000 0A ", tables)


def test_gdb_listens_on_loopback_and_stops_at_a_breakpoint():
    with socket.socket() as finder:
        finder.bind(("127.0.0.1", 0))
        port = finder.getsockname()[1]
    with Make("gdb", f"GDB_PORT={port}", "ARGS=test=none") as waiting:
        waiting.expect(f"target remote 127.0.0.1:{port}")
        while not listeners(port):
            assert waiting.process.poll() is None and time.monotonic() < waiting.deadline
            time.sleep(0.05)
        assert listeners(port) == ["0100007F"]
        steps = [f"target remote 127.0.0.1:{port}", "break harts_start", "continue", "bt", "detach"]
        options = [word for step in steps for word in ("-ex", step)]
        shown = succeed("gdb-multiarch", "-nx", "-batch", BUILD / "kernel/kernel.elf", *options)
        assert re.search(r"#1 .* kernel_hart_main", shown), shown
        waiting.finish().passed()
