/*
 * Each CPU's record, in which every layer has a part. Memory changes hands, on slow paths too, only
 * inside the calling CPU's gate or during a pause (sync/gate.h). So the gate guards every field
 * here that changes after mm_init, and a pause sees the whole allocator at rest.
 *
 * Lock order: pause, gate, a depot's lock, a cache's or mm_runs_lock, a zone's. A CPU
 * leaves its gate before it pauses.
 */
#ifndef MM_FRAMES_CPU_H
#define MM_FRAMES_CPU_H

#include "mm/frames/bank.h"
#include "mm/frames/stock.h"
#include "sync/gate.h"

#include <hartwood/setup.h>

#define MM_TABLED_MAX 4096 /* the largest size in mm_cpu.class_offsets */
#define MM_CLASS_STEP 8
#define MM_LENGTHS    36 /* of cached runs; see mm/pages/bins.h */

struct mm_counters {
    uint64_t hits, misses, refills, flushes;
};

struct mm_cache_cpu;
struct mm_quarantine;

/*
 * A CPU's bins take only pages of its home bank's node, and of those only zones with an id below
 * `cached_zones`. Each zone has two ids, for its parts above and below 4 GiB, and among a node's
 * ids all the low ones come last. So this limit keeps low memory out of the bins, except while the
 * CPU's misses are served from it.
 */
struct mm_cpu {
    struct sync_cpu sync;

    /* The bank that this CPU last freed into, which the fast paths look up without a search. */
    uintptr_t home_address;
    struct sync_u64 home_count; /* read just outside the gate, and cleared in a pause */
    struct mm_page *home_pages;

    struct mm_cache_cpu *classes; /* constant: see mm/objects/cache.h */
    uint8_t number;               /* constant: its id plus one, for mm_page.cached_by */
    uint16_t cached_zones;        /* see the comment above the struct */
    bool draining;                /* for now its bins take nothing */
    int64_t work_left;            /* see mm_spend; for this CPU only */

    struct mm_counters objects, pages;
    size_t slab_pages; /* taken minus given back here, so only the sum over all CPUs counts */
    uint64_t remote_frees, reclaims, moved_pages, refused_moves, shrinks, reserve_uses, failures;
    struct sync_u64 given_pages, given_objects; /* to zones and slabs; other CPUs watch them */
    struct sync_u32 open_magazines; /* other CPUs read it to see whether a drain is worth it */
    struct sync_u32 in_mover, in_shrinker; /* this CPU only, but outside the gate */

    /* Debug builds. The first three are for this CPU only. */
    const void *site;   /* who made the current call */
    const void *caller; /* see mm_caller_begin */
    unsigned caller_depth;
    size_t fail_countdown; /* see mm_fail_nth */
    struct mm_quarantine *freed_pages, *freed_objects;

    unsigned node;
    uint8_t node_order[MM_MAX_NODES]; /* the nodes that have memory, nearest first */

    /* By (size - 1) / MM_CLASS_STEP: the bytes from `classes` to that size's mm_cache_cpu. */
    uint16_t class_offsets[MM_TABLED_MAX / MM_CLASS_STEP];

    size_t allowed_pages; /* the sum of the bins' allowances */
    unsigned hand;        /* the bin that next has to give up some of that */
    struct mm_stock bins[MM_LENGTHS * MM_HINTS];
};

_Static_assert(sizeof(struct mm_cpu) <= sizeof(struct hartwood_cpu_area), "it must fit its area");

SYNC_INLINE struct mm_cpu *mm_this_cpu(void)
{
    return (struct mm_cpu *)sync_this_cpu();
}

static inline struct mm_cpu *mm_cpu_of(unsigned id)
{
    return (struct mm_cpu *)sync_cpu_of(id);
}

/* Call inside the gate, for a bank of the CPU's nearest node. */
static inline void mm_move_home(struct mm_cpu *cpu, const struct mm_bank *bank)
{
    cpu->home_address = (uintptr_t)mm_pfn_address(&mm_banks, bank->first_pfn);
    cpu->home_pages = bank->pages;
    sync_store64(&cpu->home_count, bank->count);
}

/* Where a public function was called from. Only debug builds pay for it. */
#define MM_CALL_SITE (HARTWOOD_DEBUG ? __builtin_return_address(0) : NULL)

/* A stay inside the gate, or a pause. */
struct mm_section {
    struct mm_cpu *cpu;
    unsigned long saved_irq;
};

/* Interrupts go off first, so that a preemptible kernel cannot move the caller to another CPU. */
SYNC_INLINE struct mm_section mm_stay_on_cpu(const void *site)
{
    const unsigned long saved_irq = hartwood_port_irq_save();
    struct mm_cpu *const cpu = mm_this_cpu();
    if (HARTWOOD_DEBUG)
        cpu->site = cpu->caller_depth != 0 ? cpu->caller : site;
    return (struct mm_section){cpu, saved_irq};
}

/*
 * Interrupts are off in a section, so its work has a budget, in units of about five instructions (a
 * basic block). Each loop pays for its items with mm_spend, and stops when the budget is gone. What
 * must be finished goes on in another section. The last item may overdraw, so the budgets are well
 * below the 4,000 and 40,000 that <hartwood/mm.h> promises.
 */
#define MM_STEP_WORK  1600
#define MM_PAUSE_WORK 16000

/* Returns whether any is left. */
static inline bool mm_spend(size_t work)
{
    return (mm_this_cpu()->work_left -= (int64_t)work) > 0;
}

static inline bool mm_has_budget(void)
{
    return mm_this_cpu()->work_left > 0;
}

SYNC_INLINE struct mm_section mm_enter(const void *site)
{
    const struct mm_section section = mm_stay_on_cpu(site);
    sync_gate_enter(&section.cpu->sync);
    section.cpu->work_left = MM_STEP_WORK;
    return section;
}

/* A debug build has no fast paths, so that every call passes its checks. */
#define MM_FAST_PATHS (!HARTWOOD_DEBUG)

/* Ends mm_enter, or mm_stay_on_cpu and a sync_gate_try_enter after it. */
SYNC_INLINE void mm_leave(struct mm_section section)
{
    sync_gate_leave(&section.cpu->sync);
    hartwood_port_irq_restore(section.saved_irq);
}

/* The same for a fast path that gives up. Finding the CPU again spares the rest a register. */
SYNC_INLINE void mm_back_out(struct mm_section section)
{
    mm_leave((struct mm_section){mm_this_cpu(), section.saved_irq});
}

/* Ends one step and begins the next, perhaps on another CPU. */
static inline void mm_next_step(struct mm_section *section)
{
    const void *const site = HARTWOOD_DEBUG ? section->cpu->site : NULL;
    mm_leave(*section);
    *section = mm_enter(site);
}

/* Ends mm_stay_on_cpu alone. It does not touch the gate, so mm_kfree(NULL) is harmless even in a
 * constructor, which runs inside it. */
SYNC_INLINE void mm_release_cpu(struct mm_section section)
{
    hartwood_port_irq_restore(section.saved_irq);
}

static inline struct mm_section mm_pause(const void *site)
{
    const struct mm_section section = mm_stay_on_cpu(site);
    sync_pause();
    section.cpu->work_left = MM_PAUSE_WORK;
    return section;
}

static inline void mm_resume(struct mm_section section)
{
    sync_resume();
    hartwood_port_irq_restore(section.saved_irq);
}

/* As mm_next_step, for a pause. The other CPUs run in between. */
static inline void mm_next_pause(struct mm_section *pause)
{
    const void *const site = HARTWOOD_DEBUG ? pause->cpu->site : NULL;
    mm_resume(*pause);
    *pause = mm_pause(site);
}

#endif
