"""The kernel's timer gives back what idle harts have cached."""

import time

import pytest
from monitor.test_monitor import Session


def fill_caches(ask):
    for hart in range(3):
        ask(f"alloc hart={hart}")
    assert all(int(pages[-1]) > 0 for _, pages, _ in ask.harts().values())
    return ask.meminfo()["PerCpuFree"]


def test_the_timer_trims_every_hart_once_it_is_asked_to():
    with Session("qemu") as ask:
        cached = fill_caches(ask)
        time.sleep(3)
        assert ask.meminfo()["PerCpuFree"] == cached
        ask("trim on")
        deadline = time.monotonic() + 60
        while ask.meminfo()["PerCpuFree"] != 0:
            assert time.monotonic() < deadline
            time.sleep(0.2)


@pytest.mark.parametrize("place", ["host", "qemu"])
def test_trim_by_hand(place):
    with Session(place) as ask:
        cached = fill_caches(ask)
        assert 4 * sum(int(ask("trim").split()[1]) for _ in range(3)) == cached
        assert ask.meminfo()["PerCpuFree"] == 0
        assert ("there is no timer" in ask("trim off")) == (place == "host")
