#include "mm/pages/attempt.h"

#define HOPEFUL_STEPS 8 /* of the search, for MM_TRY: a look at about 2 GiB */

static void next_step(struct mm_section *section, bool paused, const void *site)
{
    if (paused)
        section->cpu->work_left = MM_STEP_WORK;
    else
        mm_breathe(section, site);
}

SYNC_NOINLINE static void *search_and_attempt(struct mm_section *section, bool paused,
                                              mm_attempt *attempt, const struct mm_request *request)
{
    /* While memory is not short, a buddy zone's run keeps the alignment that it would have had. */
    const struct mm_request sought = request->frugal ? *request : mm_request_as_buddy(request);
    struct mm_search search = mm_search_begin();
    void *result = NULL;
    for (size_t steps = request->flags & MM_TRY ? HOPEFUL_STEPS : SIZE_MAX;
         result == NULL && steps != 0; steps--) {
        next_step(section, paused, request->site);
        if (!mm_search_step(&search, &sought))
            break;
        if (search.found.bank != NULL) {
            const struct mm_request narrowed = mm_request_at(request, search.found);
            next_step(section, paused, request->site);
            result = attempt(section->cpu, &narrowed);
        }
    }
    return result;
}

static void *try_in(struct mm_section *section, bool paused, mm_attempt *attempt,
                    const struct mm_request *request)
{
    void *const result = attempt(section->cpu, request);
    return result != NULL || !mm_needs_search(request)
               ? result
               : search_and_attempt(section, paused, attempt, request);
}

void *mm_try(mm_attempt *attempt, const struct mm_request *request)
{
    struct mm_section section = mm_enter(request->site);
    void *const result = try_in(&section, false, attempt, request);
    mm_leave(section);
    return result;
}

void *mm_try_paused(struct mm_cpu *cpu, mm_attempt *attempt, const struct mm_request *request)
{
    return try_in(&(struct mm_section){.cpu = cpu}, true, attempt, request);
}
