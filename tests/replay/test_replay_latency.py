"""The histogram against sorting, since real times cannot be predicted."""

import ctypes
import random

from support import succeed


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
