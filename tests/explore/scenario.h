/* A scenario: a small machine, what its CPUs do at once, and what must hold in every schedule. */
#ifndef TESTS_EXPLORE_SCENARIO_H
#define TESTS_EXPLORE_SCENARIO_H

#include "sync/base.h"
#include "tests/explore/ballast.h"
#include "tests/explore/cpus.h"
#include "tests/explore/failure.h"
#include "tests/explore/ledger.h"
#include "tests/explore/machine.h"
#include "tests/explore/memory.h"
#include "tests/explore/schedule.h"

#include <hartwood/stats.h>

struct scenario {
    const char *name;

    unsigned cpus;
    size_t pages;          /* metadata included */
    size_t cached_pages;   /* what each bin of short runs may hold at first; see size_caches */
    size_t first_page;     /* of machine_memory, which begins a 2 MiB block */
    size_t spare_pages;    /* on either side of those, for mm_add_memory */
    bool last_cpu_is_far;  /* alone on node 1, so its frees go straight to node 0's slabs */
    bool has_all_policies; /* the default three zones, instead of one buddy zone */

    /* Each schedule must end in a panic of mm/, by the end of `verify`. Data races are expected. */
    bool is_misuse;

    /* Every schedule with at most so many preemptions, and so many at random. Either may be 0. */
    unsigned preemptions;
    unsigned random_schedules;

    /* The same on weak memory, where 0 random schedules means a default number. */
    unsigned weak_preemptions;
    unsigned weak_random_schedules;

    /* Only `run` is required. `prepare`, `choose` and `verify` run alone, and start as CPU 0. */
    void (*prepare)(void); /* runs once, and makes no choices; every schedule starts from there */
    void (*choose)(void);  /* begins each schedule, and picks a variant with schedule_choose */
    void (*run)(unsigned cpu);
    void (*interrupt)(void); /* may strike any CPU that has interrupts on */
    void (*verify)(void);
};

/* The program's scenarios. NULL ends the list. */
extern const struct scenario *const scenarios[];

/* For `verify`: how often the CPUs paused one or all of them. */
extern uint64_t pauses_in_run;

/* Starts a machine and runs `prepare` on it. */
void scenario_prepare(const struct scenario *scenario);

/*
 * Runs the current schedule on a copy of that machine. Afterwards mm_check must pass, and once the
 * ledger is emptied and the caches are drained, every page must be back in its zone.
 */
void scenario_run(const struct scenario *scenario);

#endif
