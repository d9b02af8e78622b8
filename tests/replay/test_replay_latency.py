"""What the latencies count. Real times cannot be predicted, so none is used here."""

import ctypes
import json
import random

import pytest
from support import SIM, succeed


def test_percentiles_are_at_most_a_sixteenth_high(tmp_path):
    succeed("gcc", "-shared", "-fPIC", "-I.", "kernel/lib/latency.c", "-o", tmp_path / "l.so")
    library = ctypes.CDLL(str(tmp_path / "l.so"))
    library.latency_percentile.restype = ctypes.c_uint64
    rng = random.Random(1)
    for bits in range(1, 65):
        histogram = (ctypes.c_uint64 * 2048)()
        times = sorted(rng.getrandbits(bits) for _ in range(100))
        for time in times:
            library.latency_add(histogram, ctypes.c_uint64(time))
        for percent in (1, 50, 99, 100):
            exact = times[percent - 1]
            assert exact <= library.latency_percentile(histogram, 10 * percent) <= exact * 17 // 16


@pytest.mark.parametrize("words", [(), ("mem=2G",)])
def test_the_hosts_first_touch_is_not_timed(sample, tmp_path, words):
    clock = tmp_path / "clock.so"
    succeed("gcc", "-shared", "-fPIC", "-D_GNU_SOURCE", "tests/replay/fault_clock.c", "-o", clock)
    short = "".join(sample.splitlines(keepends=True)[:2000])
    output = succeed(SIM, "replay", "--json", *words, stdin=short, env={"LD_PRELOAD": str(clock)})
    assert {policy["object_alloc_p99_ns"] for policy in json.loads(output)["policies"]} == {0}
