/*
 * Taking back what is cached. A sweep goes once over a CPU's magazines, the depots and the CPU's
 * bins, in as many steps as that takes. A drain takes all that it finds, and a trim what is idle.
 */
#ifndef MM_PAGES_DRAIN_H
#define MM_PAGES_DRAIN_H

#include "mm/pages/supply.h"

/* What a sweep has yet to cover. */
enum {
    MM_SWEEP_MAGAZINES = 1,
    MM_SWEEP_DEPOTS = 2,
    MM_SWEEP_BINS = 4,
    MM_SWEEP_ALL = 7,
};

struct mm_sweep {
    unsigned parts;
    bool trim;
    struct mm_cache *only; /* if set, it passes over the other caches */

    /* Where it has got to. Start from zeros. */
    unsigned bin;
    struct mm_cache *cache;
    unsigned stock;      /* which of that cache's stocks */
    uint32_t identity;   /* that cache's, to find it again if the list has changed */
    uint64_t generation; /* of the list of caches, which may change between steps */
};

/* The part of a sweep that the layer above does; mm_init sets it. False: the budget is gone. */
extern bool (*mm_sweep_objects)(struct mm_cpu *cpu, struct mm_sweep *sweep);

/* It grows with each page that the CPU gives to a zone, and each object that it gives to a slab. */
uint64_t mm_count_given(const struct mm_cpu *cpu, bool objects_too);

/* From outside the gate. The first two return whether they found anything. */
bool mm_drain_own(unsigned parts, const void *site);

/* It pauses that CPU alone, and only if it seems to cache something. */
bool mm_drain_other(unsigned id, const void *site);

/* During a pause: one cache's free objects go back to their slabs. False: the budget is gone. */
bool mm_drain_cache(struct mm_cache *cache);

/* Begins a pause in which those parts of all CPUs cache nothing. */
struct mm_section mm_pause_drained(unsigned parts, const void *site);

#endif
