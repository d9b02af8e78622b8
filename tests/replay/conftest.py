"""Traces to replay, and ways to replay them."""

import json
import lzma
from pathlib import Path

import pytest
from support import BUILD, SIM, run

SAMPLE = Path(__file__).with_name("compile.perf.txt.xz")


@pytest.fixture(scope="session")
def sample():
    return lzma.decompress(SAMPLE.read_bytes()).decode()


@pytest.fixture(scope="session")
def replay():
    """Pipes a trace in. Gives the JSON, with standard error added as "warnings"."""

    def replay_trace(trace, *words, checked=False, piped=True):
        program = BUILD / "asan" / "hartwood-sim" if checked else SIM
        result = run(program, "replay", *["-"] * piped, "--json", *words, stdin=trace)
        assert result.returncode == 0, result.stderr
        return {**json.loads(result.stdout), "warnings": result.stderr}

    return replay_trace
