/*
 * Each CPU's record, in which every layer has a part. Memory changes hands, on slow paths too, only
 * inside the calling CPU's gate or during a pause (sync/gate.h). So the gate guards every field
 * here that changes after mm_init, and a pause sees the whole allocator at rest.
 *
 * Lock order: pause, gate, a cache's lock, a zone's lock. A CPU leaves its gate before it pauses.
 */
#ifndef MM_FRAMES_CPU_H
#define MM_FRAMES_CPU_H

#include "mm/frames/bank.h"
#include "mm/frames/quarantine.h"
#include "mm/frames/stack.h"
#include "sync/gate.h"

#include <hartwood/setup.h>

#define MM_HINTS        3 /* unmovable, movable and reclaimable, as in enum mm_mobility */
#define MM_SIZE_CLASSES 34
#define MM_TABLED_MAX   4096 /* the largest size in mm_cpu.class_offsets */
#define MM_SPARE_BINS   36
#define MM_CLASS_STEP   8

struct mm_pcp_list;

/* One CPU's part of one object cache. */
struct mm_cache_cpu {
    _Alignas(SYNC_CACHE_LINE) struct mm_stack magazine; /* free objects */
    uint32_t magic, bound;                              /* see mm_is_usual_object */
    uint32_t fetched;                                   /* objects refilled since the last flush */
    struct mm_page *slab;                               /* the one that this CPU owns, or NULL */
    /* Added here minus removed here. They wrap; only their sums over all CPUs mean anything. */
    uint32_t slabs, pages;
    size_t out; /* objects off their slabs' free lists */
};

struct mm_counters {
    uint64_t hits, misses, refills, flushes;
};

struct mm_cpu {
    struct sync_cpu sync;

    /* The bank that this CPU last freed into, which the fast paths look up without a search. */
    uintptr_t home_address;
    struct sync_u64 home_count; /* read just outside the gate, and cleared in a pause */
    struct mm_page *home_pages;

    uint64_t key;                          /* constant: seals the objects in its magazines */
    uint8_t number;                        /* constant: its id plus one, for mm_page.cached_by */
    struct mm_pcp_list *singles[MM_HINTS]; /* where the fast path finds single pages */

    struct mm_counters objects, pages;
    uint64_t remote_frees, reclaims, moved_pages, refused_moves;

    struct sync_u32 has_objects;           /* a hint for other CPUs: it has a magazine or a slab */
    struct sync_u32 in_mover, in_shrinker; /* this CPU only, but outside the gate */

    /* Debug builds. The first three are for this CPU only. */
    const void *site;   /* who made the current call */
    const void *caller; /* see mm_caller_begin */
    unsigned caller_depth;
    size_t fail_countdown; /* see mm_fail_nth */
    struct mm_quarantine *freed_pages, *freed_objects;

    /* See mm/pages/spares.h. */
    struct sync_u64 spare_pages; /* other CPUs read it for an estimate */
    size_t spare_limit;
    uint64_t last_spare_miss; /* as a count of hits of all kinds */
    bool reused_spare;        /* since then */
    unsigned spare_hand;
    struct mm_page *spares[MM_SPARE_BINS];

    unsigned node, tier_count;
    uint8_t node_order[MM_MAX_NODES]; /* the nodes that have memory, nearest first */
    uint8_t tiers[2 * MM_MAX_NODES];  /* their tiers, by first zone; see mm/zones/nodes.h */

    uint16_t class_offsets[MM_TABLED_MAX / MM_CLASS_STEP]; /* by (size - 1) / MM_CLASS_STEP */

    /* By slot, which is the class plus one. The first stays zero, and so accepts no object. */
    struct mm_cache_cpu classes[1 + MM_SIZE_CLASSES];
};

/* The fast paths find a size class by its offset in bytes, which spares them a multiplication. */
SYNC_INLINE size_t mm_class_offset(size_t slot)
{
    return slot * sizeof(struct mm_cache_cpu);
}

SYNC_INLINE struct mm_cache_cpu *mm_class_at(struct mm_cpu *cpu, size_t offset)
{
    struct mm_cpu *shifted = (struct mm_cpu *)((char *)cpu + offset);
    KEEP(shifted);
    return shifted->classes;
}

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
SYNC_INLINE struct mm_section mm_pin(const void *site)
{
    const unsigned long saved_irq = hartwood_port_irq_save();
    struct mm_cpu *const cpu = mm_this_cpu();
    if (HARTWOOD_DEBUG)
        cpu->site = cpu->caller_depth != 0 ? cpu->caller : site;
    return (struct mm_section){cpu, saved_irq};
}

SYNC_INLINE struct mm_section mm_enter(const void *site)
{
    const struct mm_section section = mm_pin(site);
    sync_gate_enter(&section.cpu->sync);
    return section;
}

/* Ends mm_enter, or mm_pin and a sync_gate_try_enter after it. */
SYNC_INLINE void mm_leave(struct mm_section section)
{
    sync_gate_leave(&section.cpu->sync);
    hartwood_port_irq_restore(section.saved_irq);
}

/* The same for a fast path that missed. Finding the CPU again spares the hits a register. */
SYNC_INLINE void mm_back_out(struct mm_section section)
{
    mm_leave((struct mm_section){mm_this_cpu(), section.saved_irq});
}

/* Ends mm_pin alone. It leaves the gate as it is, since a constructor may free NULL inside it. */
SYNC_INLINE void mm_unpin(struct mm_section section)
{
    hartwood_port_irq_restore(section.saved_irq);
}

static inline struct mm_section mm_pause(const void *site)
{
    const struct mm_section section = mm_pin(site);
    sync_pause();
    return section;
}

static inline void mm_resume(struct mm_section section)
{
    sync_resume();
    hartwood_port_irq_restore(section.saved_irq);
}

#endif
