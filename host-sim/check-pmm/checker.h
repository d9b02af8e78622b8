/*
 * The checker for ucore page managers. Each experiment is a trial: a child process in which a fresh
 * manager gets a sequence of calls while a model watches. Pages go by their index in pages[].
 *
 *   main.c       what is tried in which order, and how a cause is found
 *   survey.c     which pages a manager hands out, and in which blocks
 *   policy.c     which placement rule it follows
 *   scenarios.c  the sequences of calls
 *   shrink.c     the shortest sequence that still shows a fault
 *   report.c     the words
 *   model.c      in the child: makes the calls and judges the answers
 *   machine.c    the memory and descriptors, and who may touch them
 *   trial.c      runs the child; turns crashes and endless loops into faults
 */
#ifndef CHECK_PMM_CHECKER_H
#define CHECK_PMM_CHECKER_H

#include "host-sim/check-pmm/lab.h"
#include "sync/base.h"

#define PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

#define NO_PAGE   SIZE_MAX
#define MAX_CALLS (3 * LAB_PAGES)

struct range {
    size_t first, count;
    size_t gap; /* if not 0, this page is left out, and each side gets an init_memmap */
};

struct block {
    size_t first, count;
};

/* What a survey found out about the manager on one range. */
struct layout {
    struct range range;
    bool usable;         /* further trials make sense */
    bool rounds;         /* a request takes the next power of two */
    bool hides_rounding; /* ... but nr_free_pages does not show it */
    bool any_run;        /* it can serve any run of free pages, as a fit policy must */
    size_t capacity;     /* pages that it hands out */
    size_t origin;       /* the page from which its blocks are aligned */
    size_t block_count;
    struct block *blocks; /* what a fresh manager gives when asked for the largest sizes first */
};

/* What a trial may do. The model skips a call that needs a feature which is off. */
enum feature {
    COUNTING = 1,    /* compare nr_free_pages with the model */
    FAILING = 2,     /* requests that the manager may refuse */
    MERGING = 4,     /* frees that should merge */
    SPLIT_BUDDY = 8, /* frees whose buddy starts with a smaller free block */
    ANY_SIZE = 16,   /* requests that are not a power of two */
    RAGGED = 32,     /* ranges whose size is not a power of two */
    UNALIGNED = 64,  /* ranges that start anywhere */
    ALL_FEATURES = 127,
};

struct call {
    bool is_free;
    size_t id; /* an allocation's own index in the trace; a free has that of its allocation */
    size_t n;
    size_t page; /* NO_PAGE: NULL, or the call did not return */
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
};

enum cause {
    UNKNOWN_CAUSE,
    IN_OWN_CHECK,
    ROUNDED_DOWN,
    ROUNDED_UP,
    FAILED_SEARCH,
    LARGE_REQUEST,
    SELF_LINK,
    IN_MERGE,
    MERGE_NOT_LISTED,
    ORDERS_NOT_COMPARED,
    ODD_REQUEST,
    ODD_RANGE,
    LAID_OUT_FROM_BASE,
    UNALIGNED_RANGE,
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
    uintptr_t address;          /* what AddressSanitizer complained of */
    size_t stray_page;          /* the first page outside the range that the fault concerns */
    bool may_fail;              /* the last call was a request that could have had NULL */
    bool show_count;            /* the fault is in what nr_free_pages returns at the end */
    bool finished, cut_short;
    size_t first_count, last_count; /* nr_free_pages */
    uint64_t steps;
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

static inline bool range_has(const struct range *range, size_t page)
{
    return page - range->first < range->count && (range->gap == 0 || page != range->gap);
}

/* trial.c */

extern struct outcome *outcome; /* of the running or the latest trial */
extern bool trial_impatient;    /* give up on a call much sooner; for shrinking a known loop */

void trial_setup(void);
enum fault trial_run(const struct layout *layout, unsigned features, void (*body)(const void *),
                     const void *argument);
struct outcome *outcome_copy(void); /* for free() */
void *must_allocate(size_t size);
/* In the child. The first two bracket each call into the manager. */
void trial_enter(const char *function);
void trial_leave(void);
PRINTF(2) _Noreturn void trial_fail(enum fault fault, const char *format, ...);
_Noreturn void trial_finish(void);

/* machine.c */

void machine_setup(void);
void *machine_descriptor(size_t page);
bool machine_page_of(const void *descriptor, ptrdiff_t *page);
void machine_check_descriptors(void);
void machine_set_held(struct block block, bool held);
/* Lets the manager go on if it may use this address; fails the trial if it is ours otherwise. */
bool machine_handle_access(uintptr_t address);

/* model.c, all in the child */

void model_start(const struct layout *layout, unsigned features);
size_t model_alloc(size_t n); /* the allocation's id, or NO_PAGE */
bool model_free(size_t id);   /* false if it was skipped */
void model_take_all(size_t largest);
bool model_suspicious(void); /* a fault was seen; model_finish will name it */
void model_finish(void);
bool model_last_request_may_fail(void);
bool model_next_run(struct block *run); /* the free run after `run`; start from all zeros */

/* scenarios.c */

struct plan {
    const struct call *calls;
    size_t count;
};

void replay(const void *plan);
uint64_t next_random(uint64_t *state);
/* Runs scenarios until one faults. `thorough` adds the long ones, and threads. */
enum fault run_scenarios(const struct layout *layout, unsigned features, bool thorough);

/* survey.c */

struct finding {
    struct outcome *outcome;
    enum cause cause;
};

struct survey {
    struct layout layout;
    struct finding findings[3];
    size_t finding_count;
};

struct survey survey_range(struct range range, bool buddy);
void survey_free(struct survey *survey);

/* policy.c */

void policy_watch(const struct layout *layout, bool at_length);
bool policy_is_buddy(const struct layout *layout); /* these two read the latest outcome */
void policy_report(const struct layout *layout, const char *variable);

/* shrink.c */

struct goal {
    unsigned features;
    unsigned culprit; /* if not 0, any fault that needs this feature counts as the same one */
    bool buddy;
};

/* Both take over `found`, and return an outcome with the same fault. */
struct outcome *shrink_calls(struct outcome *found, const struct layout *layout, struct goal goal);
struct outcome *shrink(struct outcome *found, const struct layout *layout, struct goal goal);

/* report.c */

void report_finding(size_t number, struct finding finding);

#endif
