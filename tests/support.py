"""What every test needs: where things are, and commands that cannot hang."""

import os
import signal
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# For make, the folder keeps the spelling that it was given: the checkout's path may hold spaces.
BUILD_AS_GIVEN = os.environ.get("BUILD", "build")
BUILD = ROOT / BUILD_AS_GIVEN
SIM = BUILD / "host" / "hartwood-sim"

# A make inside a test must not inherit the variables or the job server of `make test`.
MAKE_STATE = ("MAKEFLAGS", "MFLAGS", "MAKELEVEL", "BUILD", "DEBUG", "SMP", "MEM", "MACHINE", "ARGS")


def run(*command, stdin=b"", cwd=ROOT, env=None, timeout=120):
    """Runs a command; the result has text in .stdout and .stderr. A timeout ends its children."""
    inherited = {name: value for name, value in os.environ.items() if name not in MAKE_STATE}
    words = [str(word) for word in command]
    with subprocess.Popen(
        words,
        cwd=cwd,
        env={**inherited, **(env or {})},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        try:
            out, err = process.communicate(
                stdin.encode() if isinstance(stdin, str) else stdin, timeout
            )
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            out, err = process.communicate()
            raise AssertionError(f"{words} ran over {timeout} s:\n{out[-4000:]}\n{err[-4000:]}")
    return subprocess.CompletedProcess(
        words, process.returncode, out.decode(errors="replace"), err.decode(errors="replace")
    )


def succeed(*command, **options):
    """Runs a command that must exit with 0, and returns its standard output."""
    result = run(*command, **options)
    assert result.returncode == 0, f"{result.args}:\n{result.stdout}\n{result.stderr}"
    return result.stdout


def fixed_addresses():
    """Goes before a program: older sanitizers cannot start under newer kernels' randomization."""
    return ["setarch", "-R"] if run("setarch", "-R", "true").returncode == 0 else []


def make(*arguments, **options):
    """Runs make in the checkout, on the build folder under test."""
    return run("make", f"BUILD={BUILD_AS_GIVEN}", *arguments, **options)
