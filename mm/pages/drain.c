#include "mm/pages/drain.h"

struct mm_object_drains mm_object_drains;

/* Objects go first, because their slabs and magazines pass through the page caches. */
bool mm_drain_caches_of(struct mm_cpu *cpu)
{
    const bool had_objects = sync_load(&cpu->has_objects) != 0 && mm_object_drains.of_cpu(cpu);
    return mm_drain_cached_pages(cpu) || had_objects;
}

bool mm_drain_shared(struct mm_cpu *self)
{
    const bool found = mm_object_drains.shared(self);
    if (found)
        mm_drain_cached_pages(self);
    return found;
}

static bool pause_and_drain(unsigned id, const void *site)
{
    const struct mm_section section = mm_pin(site);
    sync_pause_cpu(id);
    const bool found = mm_drain_caches_of(mm_cpu_of(id));
    sync_resume_cpu(id);
    mm_unpin(section);
    return found;
}

bool mm_drain_other(unsigned id, const void *site)
{
    const struct mm_cpu *const cpu = mm_cpu_of(id);
    return (sync_load(&cpu->has_objects) != 0 || mm_count_cached_pages(cpu) != 0) &&
           pause_and_drain(id, site);
}

void mm_drain_all(struct mm_cpu *self)
{
    mm_object_drains.shared(self);
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        mm_drain_caches_of(mm_cpu_of(id));
}

void mm_drain(void)
{
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    mm_drain_all(pause.cpu);
    mm_resume(pause);
}

void mm_drain_cpu(unsigned cpu)
{
    if (cpu < sync_cpu_count())
        pause_and_drain(cpu, MM_CALL_SITE);
}
