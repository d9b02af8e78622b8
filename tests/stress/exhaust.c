/* All CPUs run out of memory together, again and again, and no request may fail too early. */
#include "tests/stress/exhaust.h"

#include "kernel/lib/machine.h"
#include "tests/suite/suite.h"

#define PAGES_IN_PLAY 1024 /* the rest is put aside, so that a round is short on any machine */
#define TRADES        4

/* Opens each block that a CPU holds. The owner's pattern fills the rest. */
struct link {
    struct link *next;
    size_t bytes;
    bool is_object;
};

struct round {
    struct crew *crew;
    struct link *chains[HARTWOOD_MAX_CPUS];
};

static bool take(struct worker *worker, struct link **chain, size_t bytes, bool is_object)
{
    const uint64_t begun = worker_begin_call(worker);
    void *const taken = is_object ? mm_kmalloc(bytes, 0) : mm_alloc_pages(bytes / MM_PAGE_SIZE, 0);
    worker_end_call(worker, begun);
    if (taken == NULL)
        return false;
    struct link *const link = is_object ? taken : mm_page_address(taken);
    *link = (struct link){*chain, bytes, is_object};
    pattern_write(link + 1, min_size(bytes - sizeof(*link), 256), (uintptr_t)link ^ worker->cpu);
    *chain = link;
    return true;
}

/* Takes the block off its chain. */
static void give(struct worker *worker, struct link **chain, unsigned owner)
{
    struct link *const link = *chain;
    const size_t bytes = link->bytes;
    CHECK(pattern_holds(link + 1, min_size(bytes - sizeof(*link), 256), (uintptr_t)link ^ owner));
    *chain = link->next;
    const uint64_t begun = worker_begin_call(worker);
    if (link->is_object)
        mm_kfree(link);
    else
        mm_free_pages(mm_address_to_page(link), bytes / MM_PAGE_SIZE);
    worker_end_call(worker, begun);
}

/* Nobody frees meanwhile, so when one page cannot be had, none is left anywhere. */
static void fill(unsigned cpu, void *arg)
{
    struct round *const round = arg;
    struct worker *const worker = round->crew->workers[cpu];
    struct link **const chain = &round->chains[cpu];
    for (bool got = true; got;) {
        const bool is_object = random_below(&worker->random, 2) == 0;
        const size_t bytes = is_object ? sizeof(**chain) + random_size(&worker->random, 6000)
                                       : random_size(&worker->random, 9) * MM_PAGE_SIZE;
        got = take(worker, chain, bytes, is_object);
    }
    while (take(worker, chain, MM_PAGE_SIZE, false)) {
    }
    CHECK(mm_nr_free_pages() == 0);
}

/* Each CPU asks only for as many pages as it has just freed, so they exist, in someone's cache. */
static void trade(unsigned cpu, void *arg)
{
    struct round *const round = arg;
    struct worker *const worker = round->crew->workers[cpu];
    struct link **chain = &round->chains[cpu];
    for (unsigned trades = 0; trades < TRADES; trades++) {
        while (*chain != NULL && ((*chain)->is_object || (*chain)->bytes == MM_PAGE_SIZE))
            chain = &(*chain)->next;
        if (*chain == NULL)
            return;
        const size_t pages = (*chain)->bytes / MM_PAGE_SIZE;
        give(worker, chain, cpu);
        for (size_t i = 0; i < pages; i++)
            CHECK(take(worker, chain, MM_PAGE_SIZE, false));
    }
}

/* Leaves the caches full for the next round to take back. */
static void free_neighbours_chain(unsigned cpu, void *arg)
{
    struct round *const round = arg;
    struct worker *const worker = round->crew->workers[cpu];
    const unsigned owner = worker->next->cpu;
    while (round->chains[owner] != NULL)
        give(worker, &round->chains[owner], owner);
}

void exhaust_together(struct crew *crew)
{
    struct hoard *const aside = hoard_all_but(PAGES_IN_PLAY / machine_stats().zones);
    struct round round = {.crew = crew};
    const uint64_t reclaims = machine_stats().reclaims;
    do {
        hartwood_run_on_all(fill, &round);
        hartwood_run_on_all(trade, &round);
        hartwood_run_on_all(free_neighbours_chain, &round);
    } while (!crew_time_is_up(crew, 0));
    CHECK(machine_stats().reclaims >= reclaims + online_cpus());
    hoard_free(aside);
}
