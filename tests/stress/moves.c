/* Every CPU allocates, uses and frees movable runs, while all of them move those runs about. */
#include "tests/stress/moves.h"

#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "tests/stress/folios.h"
#include "tests/stress/varied.h"
#include "tests/suite/suite.h"

#define MOST_SLOTS  1024
#define MOST_ROUNDS 4000 /* for the first move of each kind, once the time is up */

static size_t longest; /* folio; constant while the workers run */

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

void step_with_moves(struct worker *worker)
{
    const size_t choice = random_below(&worker->random, (size_t)256 * sync_cpu_count());
    const struct mm_page *const page = choice < 4 ? folios_pick(worker) : NULL;
    if (page != NULL && choice == 0)
        mm_compact(1);
    else if (page != NULL)
        claim_around(worker, page);
    else if (choice % 4 == 0)
        step_varied(worker);
    else
        folios_use(worker, longest);
}

void move_together(struct crew *crew)
{
    longest = 2 + mm_nr_free_pages() / 16;
    const size_t slots = min_size(MOST_SLOTS, longest);
    if (!CHECK(folios_begin(slots, 0, (struct mm_hooks){0})))
        return;
    for (size_t slot = 0; slot < slots; slot++)
        folios_use(crew->workers[0], longest);
    unsigned rounds = 0;
    do
        hartwood_run_on_all(crew_work, crew);
    while (!folios_saw_every_move() && !suite_has_failed() && ++rounds < MOST_ROUNDS);
    CHECK(folios_saw_every_move());
    folios_print_moves();
    folios_end();
}
