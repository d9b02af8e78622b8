"""The monitor's line editor, and its care of the terminal."""

import os
import pty
import re
import signal
import subprocess
import termios
import time

import pytest
from support import SIM, succeed

PROMPT = "hartwood> "
UP, DOWN, RIGHT, LEFT = "\x1b[A", "\x1b[B", "\x1b[C", "\x1bOD"


@pytest.mark.parametrize(
    "keys, line",
    [
        ("\x7falloc 99\x7f\b7", "alloc 7"),
        (f"aloc 7{LEFT * 9}{RIGHT}l", "alloc 7"),
        ("xlloc \x1b[H\x1b[3~a\x1b[4~7", "alloc 7"),
        ("lloc \x01a\x057\x04", "alloc 7"),
        ("nonsense\x15alloc 123 \x177", "alloc 7"),
        (f"alloc 789{LEFT * 2}\x0b\x1b[15~\x1b[200~", "alloc 7"),
        ("x" * 120 + "\x15alloc 7", "alloc 7"),
        (UP, "alloc 22"),
        (UP * 5, "alloc 1"),
        (UP * 2 + DOWN + "3", "alloc 223"),
        (UP + DOWN * 3 + "alloc 7", "alloc 7"),
        ("quit\x03alloc 7", "alloc 7"),
    ],
)
def test_line_editing(keys, line):
    output = succeed(SIM, "monitor", stdin=f"alloc 1\nalloc 22\n{keys}\n")
    echo, pages = re.search(r"(.*)\n#3: (\d+) page", output).groups()
    screen, column = {}, 0
    for c in echo:
        if c != "\b":
            screen[column] = c
        column += -1 if c == "\b" else 1
    assert "".join(screen.values()).rstrip() == PROMPT + line == f"{PROMPT}alloc {pages}"


@pytest.mark.parametrize("ending", ["quit\r", "\x04", signal.SIGINT, signal.SIGTERM, signal.SIGABRT])
def test_the_terminal_is_restored(ending):
    keys, terminal = pty.openpty()
    original = termios.tcgetattr(terminal)

    def wait_until_taken():
        deadline = time.monotonic() + 60
        while termios.tcgetattr(terminal)[3] & (termios.ECHO | termios.ICANON):
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def as_a_foreground_job():
        os.setpgrp()
        for number in signal.SIGINT, signal.SIGTSTP:  # a shell's background jobs inherit them ignored
            signal.signal(number, signal.SIG_DFL)

    process = subprocess.Popen([SIM, "monitor"], stdin=terminal, stdout=terminal, preexec_fn=as_a_foreground_job)
    try:
        wait_until_taken()
        process.send_signal(signal.SIGTSTP)
        assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
        assert termios.tcgetattr(terminal) == original
        process.send_signal(signal.SIGCONT)
        wait_until_taken()

        if isinstance(ending, str):
            os.write(keys, ending.encode())
        else:
            process.send_signal(ending)
        assert process.wait(60) == (0 if isinstance(ending, str) else -ending)
        assert termios.tcgetattr(terminal) == original
    finally:
        process.kill()
        process.wait()
        os.close(keys)
        os.close(terminal)
