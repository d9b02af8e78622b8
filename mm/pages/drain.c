#include "mm/pages/drain.h"

#define MM_BIN_WORK 4 /* for a look at one; see mm_spend */

bool (*mm_sweep_objects)(struct mm_cpu *cpu, struct mm_sweep *sweep);

static bool sweep_bins(struct mm_cpu *cpu, struct mm_sweep *sweep)
{
    if (!sweep->trim || sweep->bin == 0)
        mm_drain_page_quarantine(cpu);
    while (sweep->bin < MM_BINS && (cpu->bins[sweep->bin].top == NULL ||
                                    mm_bin_sweep(cpu, &cpu->bins[sweep->bin], sweep->trim)))
        sweep->bin++;
    mm_spend(MM_BINS * MM_BIN_WORK);
    return sweep->bin == MM_BINS;
}

/* Inside that CPU's gate, or while it is paused. Returns whether the sweep is done. */
static bool sweep_step(struct mm_cpu *cpu, struct mm_sweep *sweep)
{
    cpu->draining = true; /* the pages of slabs and magazines go straight to the zones */
    if ((sweep->parts & ~(unsigned)MM_SWEEP_BINS) != 0 && mm_sweep_objects(cpu, sweep))
        sweep->parts &= MM_SWEEP_BINS;
    if (sweep->parts == MM_SWEEP_BINS && sweep_bins(cpu, sweep))
        sweep->parts = 0;
    cpu->draining = false;
    return sweep->parts == 0;
}

uint64_t mm_count_given(const struct mm_cpu *cpu, bool objects_too)
{
    return sync_load64(&cpu->given_pages) + (objects_too ? sync_load64(&cpu->given_objects) : 0);
}

/* Returns the pages that it freed, plus the objects unless it is a trim. */
static size_t sweep_own(struct mm_sweep sweep, const void *site)
{
    size_t given = 0;
    for (bool done = false; !done;) {
        const struct mm_section section = mm_enter(site);
        given -= mm_count_given(section.cpu, !sweep.trim);
        done = sweep_step(section.cpu, &sweep);
        given += mm_count_given(section.cpu, !sweep.trim);
        mm_leave(section);
    }
    return given;
}

bool mm_drain_own(unsigned parts, const void *site)
{
    return sweep_own((struct mm_sweep){.parts = parts}, site) != 0;
}

size_t mm_trim(void)
{
    return sweep_own((struct mm_sweep){.parts = MM_SWEEP_ALL, .trim = true}, MM_CALL_SITE);
}

static bool pause_and_drain(unsigned id, const void *site)
{
    struct mm_cpu *const cpu = mm_cpu_of(id);
    struct mm_sweep sweep = {.parts = MM_SWEEP_MAGAZINES | MM_SWEEP_BINS};
    bool found = false;
    for (bool done = false; !done;) {
        const struct mm_section section = mm_stay_on_cpu(site);
        sync_pause_cpu(id);
        section.cpu->work_left = MM_PAUSE_WORK;
        const uint64_t before = mm_count_given(cpu, true);
        done = sweep_step(cpu, &sweep);
        found |= mm_count_given(cpu, true) != before;
        sync_resume_cpu(id);
        mm_release_cpu(section);
    }
    return found;
}

bool mm_drain_other(unsigned id, const void *site)
{
    const struct mm_cpu *const cpu = mm_cpu_of(id);
    return (sync_load(&cpu->open_magazines) != 0 || mm_quarantine_items(cpu->freed_objects) != 0 ||
            mm_count_cached_pages(cpu) != 0) &&
           pause_and_drain(id, site);
}

bool mm_drain_cache(struct mm_cache *cache)
{
    bool done = true;
    for (unsigned id = 0; done && id < sync_cpu_count(); id++) {
        struct mm_sweep sweep = {MM_SWEEP_MAGAZINES | (id == 0 ? MM_SWEEP_DEPOTS : 0U),
                                 .only = cache};
        done = sweep_step(mm_cpu_of(id), &sweep);
    }
    return done;
}

/*
 * One lap over all CPUs, which takes another pause whenever the budget is gone, if `may_resume`.
 * Returns whether it took only one.
 */
static bool drain_all(struct mm_section *pause, unsigned parts, bool may_resume)
{
    bool unbroken = true;
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        struct mm_sweep sweep = {.parts = parts & ~(id != 0 ? MM_SWEEP_DEPOTS : 0U)};
        while (!sweep_step(mm_cpu_of(id), &sweep)) {
            if (may_resume) {
                mm_next_pause(pause);
                unbroken = false;
            }
            pause->cpu->work_left = MM_PAUSE_WORK;
        }
    }
    return unbroken;
}

/* The second lap finds only what the CPUs cached during the first. */
struct mm_section mm_pause_drained(unsigned parts, const void *site)
{
    struct mm_section pause = mm_pause(site);
    if (!drain_all(&pause, parts, true)) {
        mm_next_pause(&pause);
        drain_all(&pause, parts, false);
    }
    pause.cpu->work_left = MM_PAUSE_WORK;
    return pause;
}

void mm_drain(void)
{
    mm_resume(mm_pause_drained(MM_SWEEP_ALL, MM_CALL_SITE));
}

void mm_drain_cpu(unsigned cpu)
{
    if (cpu < sync_cpu_count())
        pause_and_drain(cpu, MM_CALL_SITE);
}
