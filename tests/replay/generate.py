"""Prints a generated whole-machine page trace, as ftrace's text.

No kernel ran these workloads. They are small models, so that the allocator is judged on more kinds
of lifetime than the two recordings have. The frame numbers only name the allocations.
"""

import argparse
import heapq
import random
import signal
import sys
from collections import defaultdict, deque
from collections.abc import Callable
from itertools import count
from typing import NamedTuple, TextIO

UNMOVABLE, MOVABLE, RECLAIMABLE = range(3)
GFP_FLAGS = ["GFP_KERNEL", "GFP_HIGHUSER_MOVABLE", "GFP_KERNEL|__GFP_RECLAIMABLE"]
MOST_LIVE = 300 * 256  # pages; at this much, the model reclaims as a kernel would
RECLAIM_BATCH = 64
FOREVER = sys.maxsize


class Block(NamedTuple):
    pfn: int
    order: int


class Machine:
    """Has a page cache and reclaimable slabs, which give way when memory is full."""

    def __init__(self, seed: int, out: TextIO) -> None:
        self.random, self.out = random.Random(seed), out
        self.cpu = self.events = self.live = self.now = 0
        self.next_pfn = 4096
        self.unused: dict[int, list[int]] = defaultdict(list)  # frame numbers, by order
        self.page_cache: deque[Block] = deque()
        self.slabs: deque[Block] = deque()
        self.leases: list[tuple[int, int, list[Block]]] = []  # a heap, by the time of their end
        self.serials = count()

    def record(self, text: str) -> None:
        self.events += 1
        self.out.write(f"  generated-1 [{self.cpu:03}] ..... {self.events / 1e4:.6f}: {text}\n")

    def mark(self, name: str) -> None:
        self.record(f"tracing_mark_write: {name}")

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def heavy_tailed(self, least: int, most: int) -> int:
        return min(most, int(least * self.random.paretovariate(1.1)))

    def allocate(self, mobility: int, order: int = 0) -> Block:
        while self.live + (1 << order) > MOST_LIVE:
            self.reclaim()
        if not self.unused[order]:
            pfn = -(-self.next_pfn >> order) << order
            self.unused[order].append(pfn)
            self.next_pfn = pfn + (1 << order)
        block = Block(self.unused[order].pop(), order)
        self.live += 1 << order
        fields = f"migratetype={mobility} gfp_flags={GFP_FLAGS[mobility]}"
        self.record(f"mm_page_alloc: pfn={block.pfn:#x} order={order} {fields}")
        return block

    def free(self, blocks: list[Block]) -> None:
        for block in blocks:
            self.unused[block.order].append(block.pfn)
            self.live -= 1 << block.order
            self.record(f"mm_page_free: pfn={block.pfn:#x} order={block.order}")

    def reclaim(self) -> None:
        """Takes the oldest of either cache. One in ten was used again, and gets a second chance."""
        from_slabs = len(self.slabs) / (len(self.slabs) + len(self.page_cache))
        cache = self.slabs if self.chance(from_slabs) else self.page_cache
        for _ in range(min(RECLAIM_BATCH, len(cache))):
            if self.chance(0.1):
                cache.rotate(-1)
            else:
                self.free([cache.popleft()])

    def read_file(self, blocks: int, order: int = 0) -> None:
        for _ in range(blocks):
            self.page_cache.append(self.allocate(MOVABLE, order))

    def add_slab(self, order: int = 0) -> None:
        self.slabs.append(self.allocate(RECLAIMABLE, order))

    def touch(self, heap: list[Block], pages: int) -> None:
        """Grows a process's memory, with a page table for every 512 pages."""
        for _ in range(pages):
            heap.append(self.allocate(UNMOVABLE if len(heap) % 513 == 0 else MOVABLE))

    def start_process(self, pages: int) -> list[Block]:
        """A kernel stack, the upper page tables and the first pages."""
        heap = [self.allocate(UNMOVABLE, order) for order in (2, 1, 0, 0)]
        self.touch(heap, pages)
        return heap

    def keep(self, blocks: list[Block], ticks: int) -> None:
        heapq.heappush(self.leases, (self.now + ticks, next(self.serials), blocks))

    def tick(self, cpus: int) -> None:
        self.now += 1
        self.cpu = self.random.randrange(cpus)
        while self.leases and self.leases[0][0] <= self.now:
            self.free(heapq.heappop(self.leases)[2])

    def drop_caches(self) -> None:
        """Work in hand ends and the caches go, but for mapped pages and slabs still in use."""
        for end, _, blocks in sorted(self.leases):
            if end < FOREVER:
                self.free(blocks)
        for cache, pinned in ((self.page_cache, 0.002), (self.slabs, 0.1)):
            self.free([block for block in cache if not self.chance(pinned)])


def server(machine: Machine) -> None:
    """Four CPUs serve files. Unmovable buffers churn, and a few connections never close."""
    for _ in range(9000):
        machine.tick(cpus=4)
        connection = [machine.allocate(UNMOVABLE, order) for order in (2, 0)]
        lifetime = FOREVER if machine.chance(0.02) else machine.heavy_tailed(90, 5000)
        machine.keep(connection, lifetime)
        for _ in range(machine.random.randrange(1, 5)):
            buffer = machine.allocate(UNMOVABLE, machine.random.choice((0, 0, 0, 3)))
            machine.keep([buffer], machine.heavy_tailed(20, 2000))
        machine.read_file(machine.heavy_tailed(3, 256))
        if machine.chance(0.1):
            machine.add_slab(machine.random.choice((0, 2)))


def desktop(machine: Machine) -> None:
    """Two CPUs run processes whose heaps grow side by side. Small daemons outlive them all."""
    heaps = [machine.start_process(100) for _ in range(10)]
    for _ in range(7000):
        machine.tick(cpus=2)
        index = machine.random.randrange(len(heaps))
        machine.touch(heaps[index], machine.heavy_tailed(5, 200))
        if len(heaps[index]) > 5500 or machine.chance(0.002):
            machine.free(heaps[index])
            heaps[index] = machine.start_process(100)
        if machine.chance(0.004):
            machine.keep(machine.start_process(machine.random.randrange(20, 120)), FOREVER)
        if machine.chance(0.3):
            machine.read_file(machine.heavy_tailed(8, 512))
        if machine.chance(0.05):
            machine.add_slab()
    for heap in heaps:
        machine.keep(heap, 1)


def backup(machine: Machine) -> None:
    """One CPU walks a tree of small files, so reclaimable slabs take a quarter of the memory."""
    index = machine.start_process(200)
    for _ in range(40000):
        machine.tick(cpus=1)
        machine.read_file(machine.heavy_tailed(1, 64))
        if machine.chance(0.6):
            machine.add_slab(machine.random.choice((0, 0, 1, 2)))
        if machine.chance(0.1):
            machine.touch(index, 1)
        if machine.chance(0.02):
            lifetime = FOREVER if machine.chance(0.3) else machine.heavy_tailed(100, 20000)
            machine.keep([machine.allocate(UNMOVABLE)], lifetime)
    machine.keep(index, 1)


def database(machine: Machine) -> None:
    """Eight CPUs fill a lasting pool, between scans that cache files in runs of up to 16 pages."""
    pool = machine.start_process(200)
    for _ in range(5000):
        machine.tick(cpus=8)
        if len(pool) < 12000:
            machine.touch(pool, machine.random.randrange(12))
        machine.read_file(machine.heavy_tailed(3, 64), machine.random.choice((0, 0, 0, 0, 0, 2, 4)))
        if machine.chance(0.03):
            query = machine.start_process(machine.heavy_tailed(100, 4000))
            machine.keep(query, machine.heavy_tailed(50, 1000))
        if machine.chance(0.1):
            machine.add_slab(1)


WORKLOADS: dict[str, Callable[[Machine], None]] = {
    workload.__name__: workload for workload in (server, desktop, backup, database)
}


def generate(name: str, seed: int, out: TextIO) -> None:
    out.write(f"# Generated, not recorded: the workload {name} of generate.py, with seed {seed}\n")
    machine = Machine(seed, out)
    machine.mark("start")
    machine.keep(machine.start_process(300), FOREVER)
    machine.read_file(4000)
    machine.mark("busy")
    WORKLOADS[name](machine)
    machine.mark("full")
    machine.drop_caches()
    machine.mark("dropped")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=WORKLOADS)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    generate(arguments.workload, arguments.seed, sys.stdout)


if __name__ == "__main__":
    main()
