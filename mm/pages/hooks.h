/*
 * The kernel's hooks. A hook may sleep and go on on another CPU, so each call copies the hook
 * inside the gate and makes the call outside it. Call these from outside the gate.
 */
#ifndef MM_PAGES_HOOKS_H
#define MM_PAGES_HOOKS_H

#include "mm/zones/nodes.h"

/* The hooks that a request may call. One from mm_set_mover or mm_set_shrinker is left out while
 * this CPU is inside it. */
struct mm_callable_hooks {
    bool moves, shrinks;
    bool moves_runs,
        shrinks_in_batches; /* that hook is from mm_set_hooks, and not a simpler form */
};

struct mm_callable_hooks mm_callable_hooks(const void *site);

/* Each gives false or 0 if the hook has gone meanwhile. */
bool mm_call_move(struct mm_page *from, struct mm_page *to, size_t n, const void *site);
size_t mm_call_shrink(const struct mm_shortage *shortage, const void *site);

/* Calls `low` for each node that has fallen below the mark, and notes those well above it. */
void mm_watch_low(const void *site);

/* For mm_init. */
void mm_forget_hooks(void);

#endif
