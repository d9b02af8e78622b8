/* A scenario: a small machine, what its CPUs do at once, and what must hold in every schedule. */
#ifndef HOST_SIM_EXPLORE_SCENARIO_H
#define HOST_SIM_EXPLORE_SCENARIO_H

#include "host-sim/explore/cpus.h"
#include "host-sim/explore/failure.h"
#include "host-sim/explore/ledger.h"
#include "sync/base.h"

#include <hartwood/stats.h>

#define SCENARIO_MAX_PAGES 512

/* A machine in which each CPU caches n single pages. 16 is their share in mm/pages/pcp.c. */
#define PAGES_TO_CACHE(n, cpus) ((size_t)(n) * (cpus)*16 + 8)

struct scenario {
    const char *name;

    unsigned cpus;
    size_t pages;          /* metadata included */
    bool last_cpu_is_far;  /* alone on node 1, so its frees go straight to node 0's slabs */
    bool has_all_policies; /* the default three zones, instead of one buddy zone */

    /* One of the two: every schedule with at most so many preemptions, or so many at random. */
    unsigned preemptions;
    unsigned random_schedules;

    /* Only `run` is required. `prepare` and `verify` run alone, and start as CPU 0. */
    void (*prepare)(void); /* must reset the scenario's variables */
    void (*run)(unsigned cpu);
    void (*interrupt)(void); /* may strike any CPU that has interrupts on */
    void (*verify)(void);
};

/* The program's scenarios. NULL ends the list. */
extern const struct scenario *const scenarios[];

/*
 * Runs the current schedule on a fresh machine. Afterwards mm_check must pass, and once the ledger
 * is emptied and the caches are drained, every page must be back in its zone.
 */
void scenario_run(const struct scenario *scenario);

#endif
