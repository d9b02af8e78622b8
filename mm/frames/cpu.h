/*
 * The allocator's per-CPU data. Memory changes hands, on slow paths too, only inside the calling
 * CPU's gate or during a pause (sync/gate.h). So the gate guards every field here that changes
 * after mm_init, and a pause sees the whole allocator at rest.
 *
 * Lock order: pause, gate, a cache's lock, a zone's lock. A CPU leaves its gate before it pauses.
 */
#ifndef MM_FRAMES_CPU_H
#define MM_FRAMES_CPU_H

#include "mm/frames/descriptor.h"
#include "mm/frames/stack.h"
#include "sync/gate.h"

#include <hartwood/setup.h>

#define MM_MAX_ZONES      (MM_MAX_NODES * MM_MAX_ZONES_PER_NODE)
#define MM_CACHED_LENGTHS 5 /* see mm/pages/pcp.c */
#define MM_CLASS_MAX      4096
#define MM_CLASS_STEP     8

/* One CPU's free runs from one zone, by length. The first stack holds single pages. */
struct mm_page_cache {
    _Alignas(CACHE_LINE) struct mm_stack runs[MM_CACHED_LENGTHS];
};

/* One CPU's part of one object cache. */
struct mm_cache_cpu {
    _Alignas(CACHE_LINE) struct mm_stack stack; /* free objects */
    uint32_t magic;                             /* see mm_is_usual_object */
    uint16_t bound;
    uint16_t fetched;     /* objects refilled since the last flush */
    struct mm_page *slab; /* the one that this CPU owns, or NULL */
    /* Made here minus destroyed here. They wrap; only their sums over all CPUs mean anything. */
    size_t slabs, pages, objects;
};

struct mm_counters {
    uint64_t hits, misses, refills, flushes;
};

struct mm_cpu {
    struct sync_cpu sync;

    /* The largest bank of this CPU's node, which the fast paths look up without a search. */
    uintptr_t home_address;
    size_t home_count;
    struct mm_page *home_pages;

    struct mm_counters objects, pages;
    uint64_t remote_frees;
    struct mm_page_cache *page_caches; /* indexed by zone */
    struct mm_page_cache *nearest;     /* that of the first zone in zone_order */

    const void *site;      /* debug builds: who made the current call; this CPU only */
    size_t fail_countdown; /* debug builds: see mm_fail_nth */

    unsigned node;
    uint8_t node_order[MM_MAX_NODES]; /* the nodes that have memory, nearest first */
    uint8_t zone_order[MM_MAX_ZONES]; /* their zones, in fallback order */

    uint16_t class_offsets[MM_CLASS_MAX / MM_CLASS_STEP]; /* by (size - 1) / MM_CLASS_STEP */

    /* The first stays zero, and so accepts no object. */
    struct mm_cache_cpu classes[1 + MM_SIZE_CLASSES];
};

/* The fast paths find a size class by its offset in bytes, which spares them a multiplication. */
static inline uint16_t mm_class_offset(unsigned index)
{
    return (uint16_t)((1 + index) * sizeof(struct mm_cache_cpu));
}

ALWAYS_INLINE struct mm_cache_cpu *mm_class_at(struct mm_cpu *cpu, size_t offset)
{
    struct mm_cpu *shifted = (struct mm_cpu *)((char *)cpu + offset);
    KEEP(shifted);
    return shifted->classes;
}

_Static_assert(sizeof(struct mm_cpu) <= sizeof(struct hartwood_cpu_area), "it must fit its area");

ALWAYS_INLINE struct mm_cpu *mm_this_cpu(void)
{
    return (struct mm_cpu *)sync_this_cpu();
}

static inline struct mm_cpu *mm_cpu_of(unsigned id)
{
    return (struct mm_cpu *)sync_cpu_of(id);
}

/* Where a public function was called from. Only debug builds pay for it. */
#define MM_CALL_SITE (HARTWOOD_DEBUG ? __builtin_return_address(0) : NULL)

/* A stay inside the gate, or a pause. */
struct mm_section {
    struct mm_cpu *cpu;
    unsigned long saved_irq;
};

/* Interrupts go off first, so that a preemptible kernel cannot move the caller to another CPU. */
ALWAYS_INLINE struct mm_section mm_pin(const void *site)
{
    const unsigned long saved_irq = hartwood_port_irq_save();
    struct mm_cpu *const cpu = mm_this_cpu();
    if (HARTWOOD_DEBUG)
        cpu->site = site;
    return (struct mm_section){cpu, saved_irq};
}

ALWAYS_INLINE struct mm_section mm_enter(const void *site)
{
    const struct mm_section section = mm_pin(site);
    sync_gate_enter(&section.cpu->sync);
    return section;
}

/* Ends mm_enter, or mm_pin and a sync_gate_try_enter after it. */
ALWAYS_INLINE void mm_leave(struct mm_section section)
{
    sync_gate_leave(&section.cpu->sync);
    hartwood_port_irq_restore(section.saved_irq);
}

/* The same for a fast path that missed. Finding the CPU again spares the hits a register. */
ALWAYS_INLINE void mm_back_out(struct mm_section section)
{
    mm_leave((struct mm_section){mm_this_cpu(), section.saved_irq});
}

/* Ends mm_pin alone. It leaves the gate as it is, since a constructor may free NULL inside it. */
ALWAYS_INLINE void mm_unpin(struct mm_section section)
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
