#include "mm/pages/serve.h"

#include "mm/pages/attempt.h"
#include "mm/pages/drain.h"
#include "mm/pages/hooks.h"

#define MM_SHRINK_FACTOR 8 /* a long run is not worth more than so many times its length */

/* The calls in a row whose only sign of progress may have been other CPUs' own frees. */
#define MM_DOUBTFUL_SHRINKS 16

/* MM_ZONE and MM_NODE store the number plus one, so a field of 0 gives MM_ANYWHERE. */
struct mm_terms mm_terms_of(unsigned flags, bool for_object)
{
    if (SYNC_UNLIKELY((flags & MM_MOVABLE) && (for_object || (flags & MM_RECLAIMABLE))))
        sync_panic("mm: bad flags: %s",
                   flags & MM_RECLAIMABLE
                       ? "MM_MOVABLE and MM_RECLAIMABLE exclude each other"
                       : "an object cannot be MM_MOVABLE; only pages can be moved");
    return (struct mm_terms){
        .zone = (uint16_t)((flags & MM_ZONE(SIZE_MAX)) / MM_ZONE(0) - 1),
        .node = (uint16_t)((flags & MM_NODE(SIZE_MAX)) / MM_NODE(0) - 1),
        .mobility = (uint8_t)mm_hint_of(flags),
        .only_tries = (flags & MM_TRY) != 0,
        .insists = (flags & MM_INSIST) != 0,
        .takes_reserve = (flags & MM_RESERVE) != 0,
    };
}

/* Takes back what is cached, from near to far. Only its last step can prove a failure. */
static void *drain_and_try(mm_attempt *attempt, struct mm_request *request, unsigned self)
{
    request->frugal = true;
    mm_drain_own(MM_SWEEP_ALL, request->site);
    void *result = mm_make_attempt(attempt, request);
    if (request->terms.only_tries)
        return result;
    for (unsigned i = 1; result == NULL && i < sync_cpu_count(); i++) {
        if (mm_drain_other((self + i) % sync_cpu_count(), request->site))
            result = mm_make_attempt(attempt, request);
    }
    if (result == NULL) {
        /* The attempt is inside the pause, so that no other CPU can hide the memory again. */
        const struct mm_section pause = mm_pause_drained(MM_SWEEP_ALL, request->site);
        result = mm_make_attempt_paused(pause.cpu, attempt, request);
        mm_resume(pause);
    }
    return result;
}

/* A request that has found no memory at hand. */
struct escalation {
    mm_attempt *attempt;
    struct mm_request *request;
    unsigned cpu; /* on which it began */
    size_t total_pages;
    size_t batch;  /* to ask for, so that the next requests need not; it fits into a bin */
    unsigned node; /* that it needs, or MM_ANY_NODE */
    bool refused;  /* moving has failed, and is not tried again */
};

static void *move_pages_away(struct escalation *escalation)
{
    if (escalation->refused || !escalation->request->terms.insists ||
        mm_estimate_free_pages() < escalation->request->shape.pages)
        return NULL;
    return mm_try_by_moving(escalation->attempt, escalation->request, &escalation->refused);
}

static void *drain_and_move(struct escalation *escalation)
{
    void *const result = drain_and_try(escalation->attempt, escalation->request, escalation->cpu);
    return result != NULL ? result : move_pages_away(escalation);
}

static uint64_t count_progress(void)
{
    uint64_t sum = 0;
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        sum += mm_count_given(mm_cpu_of(id), true);
    return sum;
}

/* Returns what the hook says that it freed. */
static size_t shrink(const struct escalation *escalation, size_t pages)
{
    return mm_call_shrink(
        &(struct mm_shortage){pages, escalation->node, escalation->request->end_pfn},
        escalation->request->site);
}

/*
 * A full machine is no emergency, so other CPUs are paused only once shrinking gets nowhere. A long
 * run is made by moving if enough is free, because shrinking frees scattered pages.
 */
SYNC_NOINLINE static void *shrink_in_batches(struct escalation *escalation)
{
    struct mm_request *const request = escalation->request;
    const size_t n = request->shape.pages;
    const bool is_long = n > MM_EXACT_LENGTHS || request->claim;
    size_t left =
        is_long ? max_size(MM_SHRINK_FACTOR * n, MM_BLOCK_PAGES) : escalation->total_pages;
    const bool had_some = mm_drain_own(is_long ? MM_SWEEP_ALL : MM_SWEEP_BINS, request->site);
    void *result = had_some ? mm_make_attempt(escalation->attempt, request) : NULL;
    size_t most_free = 0;
    for (unsigned doubts = 0; result == NULL && left != 0 && doubts < MM_DOUBTFUL_SHRINKS;) {
        if (is_long && (result = move_pages_away(escalation)) != NULL)
            break;
        const uint64_t before = count_progress();
        const size_t asked = min_size(max_size(n, escalation->batch), left),
                     said = shrink(escalation, asked);
        /* An object takes no page for a magazine, since draining that would count as progress. */
        request->frugal = request->cache != NULL;
        if ((result = mm_make_attempt(escalation->attempt, request)) != NULL)
            break;
        if (mm_drain_own(MM_SWEEP_ALL, request->site))
            result = mm_make_attempt(escalation->attempt, request);
        const uint64_t progress = count_progress() - before;
        left -= is_long ? asked : min_size(max_size(progress, 1), left);
        const size_t free = mm_estimate_free_pages();
        doubts = free > most_free ? 0 : doubts + (said == 0);
        most_free = max_size(free, most_free);
        if (result != NULL || progress != 0)
            continue;
        /* What it freed may lie on a CPU that it ran on meanwhile. */
        result = drain_and_move(escalation);
        if (said == 0 || count_progress() == before)
            return result;
    }
    return result != NULL ? result : drain_and_move(escalation);
}

/* For mm_set_shrinker, which is asked last and taken at its word, up to all that there is. */
SYNC_NOINLINE static void *shrink_by_doubling(struct escalation *escalation)
{
    void *result = NULL;
    for (size_t asked = escalation->request->shape.pages, left = escalation->total_pages;
         result == NULL && left != 0; asked = min_size(2 * asked, escalation->total_pages)) {
        const size_t said = shrink(escalation, asked);
        left = said != 0 ? left - min_size(said, left) : 0;
        escalation->refused = said == 0;
        /* After a 0 too, since a call on another CPU may have freed the last of it. */
        result = drain_and_move(escalation);
    }
    return result;
}

static unsigned node_needed(const struct mm_request *request)
{
    if (request->claim)
        return mm_zone_of(mm_pfn_to_page(request->first_pfn))->node;
    for (unsigned id = 0; mm_is_confined(request->terms) && id < mm_zone_count(); id++) {
        if (mm_zone_is_allowed(request->terms, mm_machine.zones[id]))
            return mm_machine.zones[id]->node;
    }
    return MM_ANY_NODE;
}

SYNC_NOINLINE static void *escalate(mm_attempt *attempt, struct mm_request *request)
{
    struct mm_section section = mm_enter(request->site);
    const bool possible = mm_is_possible(request);
    struct escalation escalation = {.attempt = attempt,
                                    .request = request,
                                    .cpu = section.cpu->sync.id,
                                    .total_pages = mm_machine.total_pages,
                                    .batch = max_size(mm_longest_batch(1), MM_BATCH_MAX / 2),
                                    .node = node_needed(request)};
    section.cpu->reclaims += possible;
    mm_leave(section);

    const struct mm_callable_hooks hooks =
        request->terms.insists ? mm_callable_hooks(request->site) : (struct mm_callable_hooks){0};
    void *result = NULL;
    if (possible)
        result =
            hooks.shrinks_in_batches ? shrink_in_batches(&escalation) : drain_and_move(&escalation);
    if (possible && result == NULL && hooks.shrinks && !hooks.shrinks_in_batches)
        result = shrink_by_doubling(&escalation);
    if (result == NULL) {
        section = mm_enter(request->site);
        section.cpu->failures++;
        mm_leave(section);
    }
    return result;
}

void *mm_serve(mm_attempt *attempt, struct mm_request *request)
{
    if (mm_debug_should_fail())
        return NULL;
    /* Frees never check low_pages, so a node that has risen above it is noticed here. */
    mm_watch_low(request->site);
    void *result = mm_make_attempt(attempt, request);
    if (SYNC_UNLIKELY(result == NULL))
        result = escalate(attempt, request);
    mm_watch_low(request->site);
    return result;
}
