/* Taking back what is cached. Each function returns whether it found anything. */
#ifndef MM_PAGES_DRAIN_H
#define MM_PAGES_DRAIN_H

#include "mm/pages/supply.h"

/* How the layer above gives back what it caches. mm_init sets them. */
struct mm_object_drains {
    bool (*of_cpu)(struct mm_cpu *cpu);
    bool (*shared)(struct mm_cpu *self);
};

extern struct mm_object_drains mm_object_drains;

/* Inside that CPU's gate, or while it is paused. */
bool mm_drain_caches_of(struct mm_cpu *cpu);

/* Inside the caller's own gate. */
bool mm_drain_shared(struct mm_cpu *self);

/* From outside the gate. It pauses that CPU alone, and only if it seems to cache something. */
bool mm_drain_other(unsigned id, const void *site);

/* During a pause. */
void mm_drain_all(struct mm_cpu *self);

#endif
