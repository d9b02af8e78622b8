#include "host-sim/replay/player.h"

#include "host-sim/lib/sim_private.h"

#include <stdlib.h>
#include <string.h>

static uint8_t *mobility_of(const struct player *player, const struct mm_page *page)
{
    return &player->mobilities[mm_page_to_pfn(page) - player->span.first_pfn];
}

/*
 * An allocation's owner word is its slot, which is all that refers to it. A slot has one address,
 * so what is left of an allocation that was freed in part stays where it is.
 */
static bool move_run(struct mm_page *from, struct mm_page *to, size_t n, void *arg)
{
    struct player *const player = arg;
    bool is_movable = true;
    for (size_t i = 0; i < n; i++)
        is_movable &= mobility_of(player, from)[i] == TRACE_MOVABLE;
    const uintptr_t slot = mm_page_owner(from);
    const bool is_whole = slot < player->trace->slots && player->whole_pages[slot] == n &&
                          player->slots[slot] == mm_page_address(from);
    if (!is_movable || (is_whole ? (mm_page_to_pfn(to) & (n - 1)) != 0 : !player->has_pieces))
        player->wrong_moves++;
    if (!is_movable || !is_whole)
        return false;
    player->slots[slot] = memcpy(mm_page_address(to), mm_page_address(from), n * MM_PAGE_SIZE);
    memset(mobility_of(player, from), TRACE_UNMOVABLE, n);
    memset(mobility_of(player, to), TRACE_MOVABLE, n);
    return true;
}

void player_become_mover(struct player *player)
{
    mm_set_hooks(&(struct mm_hooks){.move = move_run, .arg = player});
}

void player_start(struct player *player, const struct trace *trace, struct player_options options)
{
    const unsigned insist = options.compact ? MM_INSIST : 0;
    *player = (struct player){
        .trace = trace,
        .flags =
            {
                [TRACE_UNMOVABLE] = insist,
                [TRACE_MOVABLE] = insist | (options.hints ? MM_MOVABLE : 0),
                [TRACE_RECLAIMABLE] = insist | (options.hints ? MM_RECLAIMABLE : 0),
            },
        .slots = replay_resize(NULL, trace->slots, sizeof(void *)),
        .span = machine_span(),
    };
    player->mobilities = calloc(player->span.pages + 1, 1); /* costs only what is touched */
    player->whole_pages = calloc((size_t)trace->slots + 1, sizeof(*player->whole_pages));
    if (player->mobilities == NULL || player->whole_pages == NULL)
        replay_fail("the host has no memory left for a machine of this size");
    if (options.compact)
        player_become_mover(player);
}

static void *alloc_pages(struct player *player, const struct step *step, struct latency *latency)
{
    const unsigned flags = player->flags[step->mobility];
    struct mm_page *first;
    if (step->size == 1)
        TIMED(latency, first = mm_alloc_pages(1, flags));
    else /* Linux aligns a run to its length, and its callers rely on that */
        TIMED(latency, first = mm_alloc_pages_aligned(step->size, step->size, flags));
    if (first == NULL)
        return NULL;
    if (step->size <= HUGE_PAGES && (flags & MM_MOVABLE) != 0) {
        mm_page_set_owner(first, step->slot);
        player->whole_pages[step->slot] = (uint16_t)step->size;
    }
    memset(mobility_of(player, first), step->mobility, step->size);
    return mm_page_address(first);
}

static void *alloc_object(struct player *player, const struct step *step, struct latency *latency)
{
    const unsigned flags = player->flags[step->mobility];
    void *object = NULL;
    if (step->cache == NO_CACHE) {
        TIMED(latency, object = mm_kmalloc(step->size, flags));
        return object;
    }
    struct mm_cache **const cache = &player->caches[step->cache];
    if (*cache == NULL)
        *cache = mm_cache_create(player->trace->caches[step->cache].name, step->size, 0, NULL);
    if (*cache != NULL)
        TIMED(latency, object = mm_cache_alloc(*cache, flags));
    return object;
}

static void release(struct player *player, const struct step *step, struct latency *latency)
{
    char *const memory = player->slots[step->slot];
    if (step->kind == STEP_FREE_PAGES) {
        struct mm_page *const first = mm_address_to_page(memory + step->offset * MM_PAGE_SIZE);
        TIMED(latency, mm_free_pages(first, step->size));
        memset(mobility_of(player, first), TRACE_UNMOVABLE, step->size);
        player->has_pieces |= step->size < player->whole_pages[step->slot];
        player->whole_pages[step->slot] = 0;
    } else if (step->cache == NO_CACHE) {
        TIMED(latency, mm_kfree(memory));
    } else {
        TIMED(latency, mm_cache_free(player->caches[step->cache], memory));
    }
}

void player_take(struct player *player, const struct step *step)
{
    if (step->kind >= CALL_KINDS)
        return;
    struct latency *const latency = &player->latencies[step->kind];
    const bool of_pages = step->kind == STEP_ALLOC_PAGES || step->kind == STEP_FREE_PAGES;
    const uint64_t bytes = step->size * (of_pages ? MM_PAGE_SIZE : 1);
    void **const slot = &player->slots[step->slot];

    sim_act_as(step->cpu);
    if (step->kind == STEP_ALLOC_PAGES || step->kind == STEP_ALLOC_OBJECT) {
        *slot = of_pages ? alloc_pages(player, step, latency) : alloc_object(player, step, latency);
        player->failures += *slot == NULL;
        player->requested_bytes += *slot == NULL ? 0 : bytes;
    } else if (*slot != NULL) {
        release(player, step, latency);
        player->requested_bytes -= bytes;
    }
}

void player_stop(struct player *player)
{
    sim_act_as(0);
    mm_set_hooks(NULL);
    free(player->slots);
    free(player->whole_pages);
    free(player->mobilities);
}
