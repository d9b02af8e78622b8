#include "mm/reclaim.h"

#include "mm/object_stack.h"

/* Objects go first, because their slabs and stacks pass through the page caches. */
static void drain_cpu(struct mm_cpu *cpu)
{
    for (struct mm_cache *cache = mm_state.classes; cache != NULL; cache = cache->next)
        mm_drain_objects(cpu, cache);
    mm_drain_page_caches(cpu);
}

static void drain_all(struct mm_cpu *self)
{
    for (struct mm_cache *cache = mm_state.classes; cache != NULL; cache = cache->next)
        mm_drain_depots(self, cache);
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        drain_cpu(mm_cpu_of(id));
}

/* The retry is inside the pause, so that no other CPU can hide the memory in a cache again. */
void *mm_reclaim_and_retry(mm_attempt *attempt, struct mm_request request)
{
    const struct mm_section pause = mm_pause(request.site);
    mm_state.reclaims++;
    drain_all(pause.cpu);
    request.flags |= MM_UNCACHED;
    void *const result = attempt(pause.cpu, &request);
    mm_resume(pause);
    return result;
}

void mm_drain(void)
{
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    drain_all(pause.cpu);
    mm_resume(pause);
}

void mm_drain_cpu(unsigned cpu)
{
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    if (cpu < sync_cpu_count())
        drain_cpu(mm_cpu_of(cpu));
    mm_resume(pause);
}
