#include "mm/pages/request.h"

#include "mm/pages/pcp.h"

struct mm_object_drains mm_object_drains;
/* Objects go first, because their slabs and stacks pass through the page caches. */
static void drain_cpu(struct mm_cpu *cpu)
{
    mm_object_drains.of_cpu(cpu);
    mm_drain_page_caches(cpu);
}

static void drain_all(struct mm_cpu *self)
{
    mm_object_drains.shared(self);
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
