"""Runs the kernel under QEMU, for `make qemu`, `make monitor` and `make gdb`.

The settings come from the environment: SMP, MEM, MACHINE, ARGS, QEMU_FLAGS, TIMEOUT and CROSS.
QEMU's exit status says nothing about the kernel, and on some machines QEMU never exits. So the
kernel's RESULT line decides, and whatever happens, the output ends with one.
"""

import argparse
import contextlib
import math
import os
import re
import select
import shlex
import signal
import subprocess
import sys
import termios
import time
import tty
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

QEMU = "qemu-system-riscv64"
UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
MAX_HARTS = 128  # OpenSBI's limit
MIN_MEMORY = 8 << 20
END_OF_INPUT = b"\x04"
STDIN, STDOUT = 0, 1
WAIT = 0.25  # seconds

CODE_ADDRESS = re.compile(rb"(pc )?\[<(0x[0-9a-f]+)>\]$")
PROMPT = b"hartwood> "
VERDICTS = {b"RESULT: PASS": True, b"RESULT: FAIL": False}


class Failure(Exception):
    """Why there is no verdict from the kernel."""


class Limits(NamedTuple):
    """In seconds."""

    total: float = math.inf
    silence: float = math.inf


def write_all(data: bytes) -> None:
    """Unbuffered, so that a prompt shows at once and a closed pipe leaves nothing to flush."""
    while data:
        data = data[os.write(STDOUT, data) :]


def setting(name: str, default: str = "") -> str:
    return os.environ.get(name, "").strip() or default


def whole_number(name: str, text: str, most: int) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= int(text) <= most:
        raise Failure(f"{name} is a whole number from 1 to {most}, not {text!r}")
    return int(text)


def memory_bytes(text: str) -> int:
    """A small number without a unit is in MiB, as it is to QEMU."""
    size = 0
    if re.fullmatch(r"0x[0-9a-f]+", text.lower()):
        size = int(text, 16)
    elif match := re.fullmatch(r"([0-9]{1,20}(?:\.[0-9]+)?)(?:([kmgt])(?:i?b)?)?", text.lower()):
        number = Fraction(match[1])
        size = int(number * UNITS[match[2] or ("m" if number < 1 << 20 else "")])
    if size < MIN_MEMORY:
        raise Failure(f"MEM is a size of at least 8M, such as 128M or 8G, not {text!r}")
    return size


def silence_limit(harts: int) -> int:
    """Longer than the kernel's own watchdog, which can say where a hang is."""
    return 90 + 3 * harts


def cpu_flags(machine: str) -> list[str]:
    """On spike, QEMU's harts claim Sstc and lack its timer, which kills newer OpenSBI at once."""
    if not machine.startswith("spike"):
        return []
    banner = subprocess.run([QEMU, "--version"], capture_output=True, text=True).stdout
    version = re.search(r"version (\d+)\.(\d+)", banner)
    knows_sstc = version is not None and (int(version[1]), int(version[2])) >= (7, 2)
    return ["-cpu", "rv64,sstc=false"] if knows_sstc else []


def qemu_command(image: Path, harts: int) -> list[str]:
    try:
        extra = shlex.split(setting("QEMU_FLAGS"))
    except ValueError as error:
        raise Failure(f"QEMU_FLAGS: {error}") from None
    machine = setting("MACHINE", "virt")
    return [
        *(QEMU, "-machine", machine, *cpu_flags(machine), "-smp", str(harts)),
        *("-m", f"{memory_bytes(setting('MEM', '128M'))}B", "-nic", "none", "-no-reboot"),
        *("-display", "none", "-monitor", "none", "-serial", "stdio", "-kernel", str(image)),
        *(("-append", setting("ARGS")) if setting("ARGS") else ()),
        *extra,
    ]


class Transcript:
    """Follows the serial output as it comes, adding the function and line after a code address."""

    def __init__(self, elf: Path) -> None:
        self.elf = elf
        self.line = bytearray()
        self.returns = 0  # carriage returns held back, and dropped if a newline follows
        self.prompted = False
        self.verdict: bool | None = None

    def place(self, address: int) -> bytes:
        tool = setting("CROSS", "riscv64-unknown-elf-") + "addr2line"
        command = [tool, "--functions", "--inlines", "--exe", str(self.elf), hex(address)]
        words = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
        places: dict[str, str] = {}  # a function that GCC has split is listed twice
        for function, line in zip(words[::2], words[1::2]):
            path = os.path.normpath(line.partition(" (discriminator")[0])
            if function != "??":
                places.setdefault(function, f" {function} at {path}")
        return ", inlined in".join(places.values()).encode()

    def feed(self, data: bytes) -> bytes:
        shown = bytearray()
        for byte in data:
            if byte == ord("\r"):
                self.returns += 1
            elif byte == ord("\n"):
                shown.append(byte)
                self.verdict = VERDICTS.get(bytes(self.line))
                self.line.clear()
                self.returns = 0
                if self.verdict is not None:
                    break
            else:
                shown += b"\r" * self.returns + bytes([byte])
                self.returns = 0
                self.line.append(byte)
                self.prompted |= self.line == PROMPT
                if byte == ord("]") and (match := CODE_ADDRESS.search(self.line)):
                    # All but a pc are return addresses: the call is just before.
                    shown += self.place(int(match[2], 16) - (match[1] is None))
        return bytes(shown)


class Keyboard(contextlib.ExitStack):
    """Standard input on its way to the serial port, ending with Ctrl-D at the start of a line."""

    def __init__(self) -> None:
        super().__init__()
        self.pending = b""
        self.last = b"\n"
        self.open = self.ended = False

    def listen(self) -> None:
        """Not before the prompt: the firmware empties the UART, and only the monitor reads."""
        self.open = True
        if os.isatty(STDIN):
            # The monitor edits and echoes the line itself. Ctrl-C still ends the run.
            self.callback(termios.tcsetattr, STDIN, termios.TCSADRAIN, termios.tcgetattr(STDIN))
            tty.setcbreak(STDIN, termios.TCSANOW)
        elif setting("MACHINE").startswith("spike"):
            raise Failure("the console of MACHINE=spike drops piped input; type at a terminal")

    def read(self) -> None:
        self.pending = os.read(STDIN, 4096)
        if self.pending:
            self.last = self.pending[-1:]
        else:
            self.pending = (b"" if self.last in b"\r\n" else b"\n") + END_OF_INPUT
            self.ended = True

    def write(self, port: int) -> None:
        with contextlib.suppress(BrokenPipeError):
            self.pending = self.pending[os.write(port, self.pending[: select.PIPE_BUF]) :]


def converse(
    qemu: subprocess.Popen[bytes], transcript: Transcript, keyboard: Keyboard, limits: Limits
) -> None:
    assert qemu.stdin is not None and qemu.stdout is not None
    output, port = qemu.stdout.fileno(), qemu.stdin.fileno()
    started = time.monotonic()
    silent = 0.0  # counted in waits and not by the clock, so that Ctrl-Z is no hang
    while transcript.verdict is None:
        if time.monotonic() - started > limits.total:
            raise Failure(f"hang: no result after {limits.total} s; TIMEOUT= sets this limit")
        if silent > limits.silence:
            raise Failure(f"hang: no output for {limits.silence} s, not even from the watchdog")
        wants_keys = keyboard.open and not keyboard.pending and not keyboard.ended
        sources = [output, STDIN] if wants_keys else [output]
        readable, writable, _ = select.select(sources, [port] if keyboard.pending else [], [], WAIT)
        silent = 0 if readable or writable or wants_keys else silent + WAIT
        if output in readable:
            data = os.read(output, 65536)
            if not data:
                raise Failure(f"QEMU ended with status {qemu.wait()} before the kernel's result")
            shown = transcript.feed(data)
            try:
                if transcript.prompted and not keyboard.open:
                    keyboard.listen()
            finally:
                write_all(shown)
        if writable:
            keyboard.write(port)
        if STDIN in readable:
            keyboard.read()


def run(folder: Path, gdb_port: str | None, transcript: Transcript) -> bool:
    harts = whole_number("SMP", setting("SMP", "4"), MAX_HARTS)
    command = qemu_command(folder / "Image", harts)
    limits = Limits(silence=silence_limit(harts))
    if gdb_port is not None:
        address = f"127.0.0.1:{whole_number('GDB_PORT', gdb_port, 65535)}"
        command += ["-S", "-gdb", f"tcp:{address}"]
        limits = Limits()
        attach = ["gdb-multiarch", str(transcript.elf), "-ex", f"target remote {address}"]
        print(f"Waiting for gdb. In another terminal:\n  {shlex.join(attach)}", flush=True)
    if setting("TIMEOUT"):
        limits = Limits(total=whole_number("TIMEOUT", setting("TIMEOUT"), 10**8))

    pipe = subprocess.PIPE
    with Keyboard() as keyboard, subprocess.Popen(command, stdin=pipe, stdout=pipe) as qemu:
        try:
            converse(qemu, transcript, keyboard, limits)
        finally:
            qemu.kill()
    return transcript.verdict is True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds Image and kernel.elf")
    parser.add_argument("--gdb-port", help="wait for gdb on this loopback port")
    arguments = parser.parse_args()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    if sys.stdin is None:  # closed, so the lowest free descriptor, which a pipe would get
        os.open(os.devnull, os.O_RDONLY)

    transcript = Transcript(arguments.folder / "kernel.elf")
    try:
        return 0 if run(arguments.folder, arguments.gdb_port, transcript) else 1
    except (Failure, OSError, KeyboardInterrupt) as error:
        fresh_line = "\n" if transcript.line else ""
        report = f"{fresh_line}error: {str(error) or 'interrupted'}\nRESULT: FAIL\n"
        with contextlib.suppress(BrokenPipeError):
            write_all(report.encode(errors="replace"))
        return 1


if __name__ == "__main__":
    sys.exit(main())
