#include "mm/pages/attempt.h"

#define MM_TRY_STEPS 16 /* of the search, for MM_TRY: a look at about 2 GiB */

/*
 * A search that found nothing still holds as long as no zone gets pages back. So a request notes
 * this count when it begins one, and the pause that proves its failure seldom has to search again.
 */
static uint64_t count_gains(void)
{
    uint64_t sum = 1; /* 0 stands for no search */
    for (unsigned id = 0; id < mm_zone_count(); id++)
        sum += sync_load_acquire64(&mm_machine.zones[id]->gains);
    return sum;
}

static void renew_budget(struct mm_section *section, bool paused)
{
    if (paused)
        section->cpu->work_left = MM_STEP_WORK;
    else
        mm_next_step(section);
}

SYNC_NOINLINE static void *search_and_attempt(struct mm_section *section, bool paused,
                                              mm_attempt *attempt, struct mm_request *request)
{
    uint64_t gains = count_gains();
    if (gains == request->searched)
        return NULL;
    struct mm_search search = {.scan.origin = MM_LOW_END_PFN}; /* high memory comes first */
    void *result = NULL;
    for (size_t steps = 0; result == NULL; steps++) {
        /* While memory is not short, a run keeps the alignment that a buddy would have had. */
        struct mm_request sought = *request;
        if (!request->frugal)
            sought.shape.align = mm_buddy_align(request);
        renew_budget(section, paused);
        if ((request->terms.only_tries && steps == MM_TRY_STEPS) ||
            !mm_search_step(&search, &sought))
            break;
        if (search.found.bank != NULL) {
            sought = mm_request_at(request, search.found);
            renew_budget(section, paused);
            result = attempt(section->cpu, &sought);
            gains = 0; /* this search proves nothing now: it skips the rest of that block */
        }
    }
    request->searched = request->frugal ? gains : 0;
    return result;
}

static void *try_in(struct mm_section *section, bool paused, mm_attempt *attempt,
                    struct mm_request *request)
{
    void *const result = attempt(section->cpu, request);
    return result != NULL || !mm_needs_search(request)
               ? result
               : search_and_attempt(section, paused, attempt, request);
}

void *mm_make_attempt(mm_attempt *attempt, struct mm_request *request)
{
    struct mm_section section = mm_enter(request->site);
    void *const result = try_in(&section, false, attempt, request);
    mm_leave(section);
    return result;
}

void *mm_make_attempt_paused(struct mm_cpu *cpu, mm_attempt *attempt, struct mm_request *request)
{
    return try_in(&(struct mm_section){.cpu = cpu}, true, attempt, request);
}
