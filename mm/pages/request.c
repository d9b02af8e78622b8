#include "mm/pages/request.h"

#include "mm/pages/compact.h"
#include "mm/pages/drain.h"

/* Changed in a pause, and read inside the gate. */
static struct shrinker {
    mm_shrinker *shrink;
    void *arg;
} shrinker;

void mm_forget_shrinker(void)
{
    shrinker = (struct shrinker){0};
}

void mm_set_shrinker(mm_shrinker *shrink, void *arg)
{
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    shrinker = (struct shrinker){shrink, arg};
    mm_resume(pause);
}

SYNC_NOINLINE void mm_bad_hints(unsigned flags)
{
    sync_panic("mm: bad flags: %s",
               flags & MM_RECLAIMABLE ? "MM_MOVABLE and MM_RECLAIMABLE exclude each other"
                                      : "an object cannot be MM_MOVABLE; only pages can be moved");
}

static void *attempt_inside(mm_attempt *attempt, struct mm_request *request, enum mm_effort effort)
{
    const struct mm_section section = mm_enter(request->site);
    request->need.effort = effort;
    void *const result = attempt(section.cpu, request);
    mm_leave(section);
    return result;
}

/* The steps that no other CPU notices. */
static void *reclaim_nearby(mm_attempt *attempt, struct mm_request *request)
{
    const struct mm_section section = mm_enter(request->site);
    request->need.effort = MM_EFFORT_SHORT;
    void *result = mm_drain_caches_of(section.cpu) ? attempt(section.cpu, request) : NULL;
    if (result == NULL && mm_drain_shared(section.cpu))
        result = attempt(section.cpu, request);
    mm_leave(section);
    return result;
}

static void *reclaim_from_others(mm_attempt *attempt, struct mm_request *request, unsigned self)
{
    void *result = NULL;
    for (unsigned i = 1; result == NULL && i < sync_cpu_count(); i++) {
        if (mm_drain_other((self + i) % sync_cpu_count(), request->site))
            result = attempt_inside(attempt, request, MM_EFFORT_SHORT);
    }
    return result;
}

/* The attempt is inside the pause, so that no other CPU can hide the memory in a cache again. */
static void *reclaim_everything(mm_attempt *attempt, const struct mm_request *request)
{
    const struct mm_section pause = mm_pause(request->site);
    mm_drain_all(pause.cpu);
    void *const result = attempt(pause.cpu, request);
    mm_resume(pause);
    return result;
}

static void *reclaim(mm_attempt *attempt, struct mm_request *request, unsigned self)
{
    const bool may_disturb = !(request->need.flags & MM_TRY);
    void *result = reclaim_nearby(attempt, request);
    if (result == NULL && may_disturb)
        result = reclaim_from_others(attempt, request, self);
    if (result == NULL)
        result = attempt_inside(attempt, request, MM_EFFORT_LAST);
    if (result == NULL && may_disturb)
        result = reclaim_everything(attempt, request);
    return result;
}

/* Again the attempt is inside a pause, so that no other CPU takes the window first. */
static void *move_pages_away(mm_attempt *attempt, const struct mm_request *request)
{
    struct mm_span window;
    if ((request->need.flags & MM_TRY) || mm_estimate_free_pages() < request->need.pages ||
        !mm_make_room(&request->need, &window, request->site))
        return NULL;
    const struct mm_section pause = mm_pause(request->site);
    mm_release_window(window);
    void *const result = attempt(pause.cpu, request);
    mm_resume(pause);
    return result;
}

static size_t call_shrinker(size_t pages, const void *site)
{
    const struct mm_section section = mm_enter(site);
    const struct shrinker current = shrinker;
    const bool callable = current.shrink != NULL && sync_load(&section.cpu->in_shrinker) == 0;
    if (callable)
        sync_store(&section.cpu->in_shrinker, 1);
    mm_leave(section);
    if (!callable)
        return 0;
    const size_t freed = current.shrink(pages, current.arg);
    sync_store(&section.cpu->in_shrinker, 0);
    return freed;
}

/* Moving loses nothing, so it comes first. No honest shrinker frees more than there is. */
static void *insist(mm_attempt *attempt, struct mm_request *request, unsigned self, size_t total)
{
    void *result = move_pages_away(attempt, request);
    for (size_t asked = request->need.pages, left = total; result == NULL && left != 0;
         asked = min_size(2 * asked, total)) {
        const size_t freed = call_shrinker(asked, request->site);
        left = freed != 0 ? left - min_size(freed, left) : 0;
        /* After a 0 too, since a call on another CPU may have freed the last of it. */
        result = reclaim(attempt, request, self);
        if (result == NULL && freed != 0)
            result = move_pages_away(attempt, request);
    }
    return result;
}

SYNC_NOINLINE void *mm_escalate(mm_attempt *attempt, struct mm_request *request)
{
    const struct mm_section section = mm_enter(request->site);
    const bool possible = mm_need_is_possible(&request->need);
    const unsigned self = section.cpu->sync.id;
    const size_t total = mm_machine.total_pages;
    section.cpu->reclaims += possible;
    mm_leave(section);
    if (!possible)
        return NULL;
    void *const result = reclaim(attempt, request, self);
    return result == NULL && (request->need.flags & MM_INSIST)
               ? insist(attempt, request, self, total)
               : result;
}

size_t mm_estimate_free_pages(void)
{
    size_t pages = 0;
    for (unsigned id = 0, zones = mm_zone_count(); id < zones; id++)
        pages += sync_load64(&mm_machine.zones[id]->free_pages);
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        pages += mm_count_cached_pages(mm_cpu_of(id));
    return pages;
}
