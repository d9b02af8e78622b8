/* What a trial did and how it ended. Pages go by their index in pages[]. */
#ifndef CHECK_PMM_TRIAL_OUTCOME_H
#define CHECK_PMM_TRIAL_OUTCOME_H

#include "kernel/lib/random.h"
#include "sync/base.h"
#include "tools/check-pmm/trial/course.h"

#define PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

#define NO_PAGE   SIZE_MAX
#define MAX_CALLS (3 * LAB_PAGES)

struct range {
    size_t first, count;
    size_t gap;      /* if not 0, this page is left out, and each side gets an init_memmap */
    bool high_first; /* the side above the gap gets the first */
};

struct block {
    size_t first, count;
};

enum call_kind {
    ALLOC,
    FREE,
    LIMIT /* for objects: from now on only n pages are free, or all if n is NO_PAGE */
};

struct call {
    enum call_kind kind;
    size_t id;   /* an allocation's own index in the trace; a free has that of its allocation */
    size_t n;    /* pages, or the bytes of an object */
    size_t page; /* or an object's address. NO_PAGE: NULL, or the call did not return */
};

struct plan {
    const struct call *calls;
    size_t count;
};

enum fault {
    NO_FAULT,
    PANIC,
    CRASH,
    ENDLESS,
    BAD_POINTER,
    OUTSIDE,
    OVERLAP,
    TRESPASS,
    STRAY_DESCRIPTOR,
    LOST,
    REFUSED,
    MISCOUNT,
    UNMANAGED,
    INCOMPLETE,
    STALE_REF,
    CHANGED_REF,
    SHORT_RUNS,
    /* Of object allocators only. */
    MISALIGNED,
    DAMAGED,
    BAD_FREE,
    NOT_REUSED,
    WASTEFUL,
};

enum policy {
    BUDDY,
    FIRST_FIT,
    BEST_FIT,
    WORST_FIT,
    NEXT_FIT,
    POLICIES
};

enum stage {
    IN_INIT,
    IN_INIT_MEMMAP,
    IN_CALLS,
    IN_CHECK
};

struct backtrace {
    size_t count;
    uintptr_t frames[24];
};

/* What a trial did and how it ended. The child writes it, in shared memory, until it exits. */
struct outcome {
    struct range range;
    enum stage stage;
    enum fault fault;
    char detail[400];
    const char *function;       /* the manager's function that was running, or NULL */
    struct backtrace place;     /* of the fault, if it happened in there */
    struct backtrace self_link; /* of the first list_add that put an entry next to itself */
    bool added_after_itself;    /* ... and that call had the entry for its position too */
    struct backtrace long_copy; /* of the first memcpy that read past the end of a string literal */
    uintptr_t address;          /* what AddressSanitizer complained of */
    bool address_was_written;
    size_t stray_page;            /* the first page outside the range that the fault concerns */
    bool may_fail;                /* the last call was a request that could have had NULL */
    bool show_count;              /* the fault is in what nr_free_pages returns at the end */
    bool uses_refs;               /* the callers set `ref` in their pages */
    size_t rounds;                /* if not 0, the calls were repeated so many times */
    size_t victim, victim_offset; /* the id of a damaged object, and its first bad byte */
    bool finished, cut_short;
    size_t first_count, last_count; /* nr_free_pages */
    uint64_t steps;
    size_t filled;               /* percent; see objects/usage.h */
    size_t placements;           /* watched by policy.c */
    char against[POLICIES][160]; /* a placement that rules the policy out, or "" */
    char output[2048];           /* the end of what its own check printed */
    bool touched[LAB_PAGES];     /* the manager used the memory of this page */
    size_t call_count;
    struct call calls[MAX_CALLS]; /* last, so that a copy may stop at call_count */
};

static inline size_t power_below(size_t n)
{
    return (size_t)1 << floor_log2(n);
}

static inline size_t power_above(size_t n)
{
    return n <= 1 ? 1 : power_below(n - 1) * 2;
}

static inline uint64_t next_random(uint64_t *state)
{
    return hartwood_random(state) >> 1;
}

static inline bool range_has(const struct range *range, size_t page)
{
    return page - range->first < range->count && (range->gap == 0 || page != range->gap);
}

extern struct outcome *outcome; /* of the running or the latest trial */

void outcome_setup(void);
struct outcome *outcome_copy(void); /* for free() */
void *must_allocate(size_t size);
_Noreturn void give_up(const char *what); /* the checker itself cannot go on; prints errno */

#endif
