"""The planted bugs. Each replaces a few tokens of one function, in a scratch copy of the tree."""

import re
from dataclasses import dataclass


class Stale(Exception):
    """The code that a mutant changes is no longer there."""


@dataclass(frozen=True)
class Mutant:
    name: str
    check: str  # tried first; see checks.py
    file: str
    function: str
    edits: dict[str, str]  # every match is replaced, and white space does not count

    def applied_to(self, source: str) -> str:
        definition = rf"^\w[^;{{}}\n]*\b{self.function}\([^;{{}}]*\)\n(\{{\n.*?^\}})"
        found = re.search(definition, source, re.M | re.S)
        if not found:
            raise Stale(f"{self.file} does not define {self.function}")
        body = found[1]
        for old, new in self.edits.items():
            tokens = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", old)))
            body, count = re.subn(tokens, new, body)
            if count == 0:
                raise Stale(f"{self.function} in {self.file} does not contain `{old}`")
        return source[: found.start(1)] + body + source[found.end(1) :]


def without_lock(lock: str) -> dict[str, str]:
    return {f"sync_lock({lock});": "", f"sync_unlock({lock});": ""}


NO_RELEASE = {"sync_store_release": "sync_store"}
NO_ACQUIRE = {"sync_load_acquire": "sync_load"}

MUTANTS = [
    # Locks
    Mutant("zone-lock-left-out", "explore zone-batches",
           "mm/zones/zone.c", "mm_zone_give_batch", without_lock("&zone->lock")),
    Mutant("depot-lock-left-out", "explore depot",
           "mm/objects/magazine.c", "refill_from_depot", without_lock("&node->lock")),
    Mutant("partial-lock-left-out", "explore slab-emptied",
           "mm/objects/slab.c", "disown", without_lock("&node->lock")),
    Mutant("lock-never-released", "explore slab-emptied",
           "mm/objects/slab.c", "own_allowed_partial", {"sync_unlock(&node->lock);": ""}),
    Mutant("lock-taken-without-swap", "explore mixed",
           "sync/spinlock.c", "wait_for",
           {"sync_compare_swap(&lock->holder, 0, self)": "(sync_store(&lock->holder, self), 0)"}),
    Mutant("cache-lock-out-of-order", "explore-debug depot",
           "mm/objects/registry.c", "mm_cache_init", {"SYNC_RANK_CACHE": "SYNC_RANK_ZONE + 1"}),
    Mutant("zone-lock-out-of-order", "debug",
           "mm/zones/zone.c", "mm_zone_init", {"SYNC_RANK_ZONE": "SYNC_RANK_CALLER"}),

    # The gate and the pause
    Mutant("interrupts-left-on", "explore interrupts",
           "mm/frames/cpu.h", "mm_pin",
           {"hartwood_port_irq_save();":
            "hartwood_port_irq_save(); hartwood_port_irq_restore(saved_irq);"}),
    Mutant("interrupts-left-off", "explore drain-fast-path",
           "mm/frames/cpu.h", "mm_resume", {"hartwood_port_irq_restore(section.saved_irq);": ""}),
    Mutant("pause-does-not-wait", "explore interrupts",
           "sync/gate.c", "sync_pause", {"wait_until_none_is(SYNC_GATE_INSIDE);": ""}),
    Mutant("gate-looks-before-entering", "explore drain-fast-path",
           "sync/gate.h", "sync_gate_knock",
           {"sync_store(&cpu->inside, bits);":
            "if (sync_load(&cpu->closed)) return 0;"
            "sync_store(&cpu->inside, bits); return 1;"}),
    Mutant("waiting-inside-the-gate", "explore drain-fast-path",
           "sync/gate.c", "sync_gate_wait", {"inside, SYNC_GATE_WAITING": "inside, SYNC_GATE_INSIDE"}),
    Mutant("pauses-starve-a-waiter", "explore pause-again",
           "sync/gate.c", "sync_pause", {"wait_until_none_is(SYNC_GATE_WAITING);": ""}),

    # Drains
    Mutant("reclaim-skips-the-drain", "explore two-out-of-memory",
           "mm/pages/request.c", "mm_reclaim_and_retry", {"drain_all(pause.cpu);": ""}),
    Mutant("retry-after-the-pause", "explore two-out-of-memory",
           "mm/pages/request.c", "mm_reclaim_and_retry",
           {"drain_all(pause.cpu);":
            "drain_all(pause.cpu); sync_resume(); sync_gate_enter(&pause.cpu->sync);",
            "mm_resume(pause);": "mm_leave(pause);"}),
    Mutant("drain-skips-the-depots", "explore depot",
           "mm/pages/request.c", "drain_all", {"mm_object_drains.shared(self);": ";"}),
    Mutant("offline-drains-the-wrong-cpu", "explore cpu-offline",
           "mm/pages/request.c", "mm_drain_cpu", {"mm_cpu_of(cpu)": "pause.cpu"}),
    Mutant("destroy-skips-other-cpus", "explore cache-destroyed",
           "mm/objects/named.c", "mm_cache_destroy", {"mm_cpu_of(id)": "pause.cpu"}),

    # Slabs
    Mutant("remote-free-lost", "explore remote-free",
           "mm/objects/slab.c", "push", {"word = found; continue;": "return;"}),
    Mutant("refill-overwrites-remote-free", "explore remote-free",
           "mm/objects/slab.c", "pop",
           {"sync_compare_swap(&slab->slab.word, word,":
            "word; sync_store(&slab->slab.word,"}),
    Mutant("owned-slab-destroyed", "explore slab-emptied",
           "mm/objects/slab.c", "push", {"!(word & MM_SLAB_OWNED) &&": ""}),
    Mutant("slab-owned-without-swap", "explore slab-emptied",
           "mm/objects/slab.c", "own_partial",
           {"sync_fetch_add(&slab->slab.word,":
            "sync_store(&slab->slab.word, sync_load(&slab->slab.word) +"}),

    # Pages
    Mutant("reference-dropped-without-swap", "explore page-references",
           "mm/pages/calls.c", "mm_page_put",
           {"sync_compare_swap(&page->state, state,": "state; sync_store(&page->state,"}),
    Mutant("reference-taken-outside-gate", "explore reference-checked",
           "mm/pages/calls.c", "mm_page_get", {"mm_enter(": "mm_pin(", "mm_leave(": "mm_unpin("}),
    Mutant("held-bits-set-without-swap", "explore zone-batches",
           "sync/atomic.h", "sync_fetch_or64",
           {"return __atomic_fetch_or(&word->value, bits, __ATOMIC_SEQ_CST);":
            "uint64_t old = word->value; sync_store64(word, old | bits); return old;"}),
    Mutant("merge-across-zones", "explore mixed",
           "mm/zones/pool.h", "mm_pool_free_end", {"page->zone == pool->zone &&": ""}),
    Mutant("failed-slab-is-not-noticed", "explore scarce",
           "mm/objects/slab.c", "mm_slab_take_placed", {"if (slab == NULL) return NULL;": ""}),
    Mutant("buddy-split-off-by-one", "suite",
           "mm/zones/buddy.c", "take", {"taken < size": "taken + 1 < size"}),
    Mutant("fit-split-off-by-one", "suite",
           "mm/zones/fit.c", "mm_fit_take", {"room - run.pages": "room - run.pages - 1"}),
    Mutant("best-fit-tie-goes-high", "suite",
           "mm/zones/best_fit.c", "is_smaller", {"block < (uintptr_t)other": "block > (uintptr_t)other"}),
    Mutant("pages-not-zeroed", "suite",
           "mm/pages/calls.c", "alloc_pages", {"n * MM_PAGE_SIZE": "MM_PAGE_SIZE"}),

    # Memory ordering, which strong memory hides
    Mutant("unlock-relaxed", "tsan", "sync/spinlock.c", "sync_unlock", NO_RELEASE),
    Mutant("pause-wait-relaxed", "weak drain-fast-path",
           "sync/gate.c", "wait_until_none_is", NO_ACQUIRE),
    Mutant("gate-leave-relaxed", "weak drain-fast-path",
           "sync/gate.h", "sync_gate_leave", NO_RELEASE),
    Mutant("last-holder-relaxed", "weak last-holder", "mm/pages/calls.c", "held_state", NO_ACQUIRE),
    Mutant("pause-fence-left-out", "weak drain-fast-path",
           "sync/gate.c", "sync_pause", {"HARTWOOD_PORT_FENCE_HEAVY();": ";"}),
    Mutant("gate-fence-left-out", "disassembly",
           "sync/gate.h", "sync_gate_knock", {"HARTWOOD_PORT_FENCE_LIGHT();": ""}),
    Mutant("pause-fences-before-closing", "weak drain-fast-path",
           "sync/gate.c", "sync_pause",
           {"HARTWOOD_PORT_FENCE_HEAVY();": ";",
            "const unsigned cpus =": "HARTWOOD_PORT_FENCE_HEAVY(); const unsigned cpus ="}),
    Mutant("host-fence-does-nothing", "weak drain-fast-path",
           "host-sim/lib/port.c", "sim_fence_all_threads",
           {"membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)": "0"}),
    Mutant("table-published-relaxed", "weak page-tables",
           "arch/riscv/sv39.c", "publish", {"STORE_RELEASE": "STORE_RELAXED"}),
    Mutant("job-posted-relaxed", "weak job-queue", "kernel/smp/jobs.c", "post", NO_RELEASE),
    Mutant("job-taken-relaxed", "weak job-queue", "kernel/smp/jobs.c", "jobs_serve", NO_ACQUIRE),
    Mutant("job-done-relaxed", "weak job-queue", "kernel/smp/jobs.c", "jobs_serve", NO_RELEASE),
    Mutant("no-fence-before-ipi", "weak job-queue",
           "arch/riscv/sbi.c", "call_for_harts", {"__atomic_thread_fence(__ATOMIC_SEQ_CST);": ""}),
    Mutant("no-fence-after-clearing-ipi", "disassembly",
           "kernel/trap.c", "kernel_trap", {"riscv_fence();": ""}),
    Mutant("swap-weakened", "disassembly",
           "sync/atomic.h", "sync_compare_swap",
           {"__ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST": "__ATOMIC_ACQUIRE, __ATOMIC_ACQUIRE"}),
]
