/* Every CPU allocates, uses and frees movable pages, while all of them move those pages about. */
#include "tests/stress/moves.h"

#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/stress/varied.h"
#include "tests/suite/suite.h"
#include "tests/suite/tenants.h"

#define MOST_ROUNDS 1000 /* for a first move, once the time is up */

static size_t slots; /* constant while the workers run */

static bool refuse_at_times(size_t slot, struct mm_page *from, struct mm_page *to)
{
    (void)from;
    return (slot + mm_page_to_pfn(to)) % 97 != 0;
}

/* This moves pages on a machine that is too small for a free 2 MiB block, too. */
static void claim_around(struct worker *worker, const struct mm_page *page)
{
    const size_t pages = random_size(&worker->random, 32);
    const uint64_t pfn = mm_page_to_pfn(page) - random_below(&worker->random, pages);
    struct mm_page *const first = mm_claim_pages(pfn, pages, MM_INSIST);
    if (first == NULL)
        return;
    CHECK(mm_page_to_pfn(first) == pfn);
    pattern_write(mm_page_address(first), pages * MM_PAGE_SIZE, worker->cpu);
    mm_free_pages(first, pages);
}

static void use_slot(struct worker *worker, size_t slot)
{
    const size_t choice = random_below(&worker->random, 3);
    const uint64_t begun = worker_begin_call(worker);
    if (choice == 0) {
        struct mm_page *const page = mm_alloc_pages(1, MM_MOVABLE);
        if (page != NULL)
            tenant_admit(slot, page);
    } else if (choice == 1) {
        tenant_evict(slot);
    } else {
        tenant_visit(slot);
    }
    worker_end_call(worker, begun);
}

void step_with_moves(struct worker *worker)
{
    const size_t slot = random_below(&worker->random, slots);
    const size_t choice = random_below(&worker->random, (size_t)256 * sync_cpu_count());
    const struct mm_page *const page = choice < 4 ? tenant_visit(slot) : NULL;
    if (page != NULL && choice == 0)
        mm_compact(1);
    else if (page != NULL)
        claim_around(worker, page);
    else if (choice % 4 == 0)
        step_varied(worker);
    else
        use_slot(worker, slot);
}

void move_together(struct crew *crew)
{
    slots = min_size(TENANT_SLOTS, 1 + mm_nr_free_pages() / 8);
    tenants_begin(refuse_at_times);
    for (size_t slot = 0; slot < slots; slot++)
        use_slot(crew->workers[0], slot);
    unsigned rounds = 0;
    do
        hartwood_run_on_all(crew_work, crew);
    while (tenants_moved() == 0 && ++rounds < MOST_ROUNDS);
    CHECK(tenants_moved() != 0);
    sync_printf("# %s: %zu pages moved, %zu refused\n", suite_test_name(), tenants_moved(),
                tenants_refused());
    tenants_end();
}
