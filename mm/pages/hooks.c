#include "mm/pages/hooks.h"

/* A node must pass the mark by 1/this of it, so that no batch sets `low` off again. */
#define MM_WELL_ABOVE 4

/* Changed in a pause, and read inside the gate. */
static struct installed {
    struct mm_hooks hooks;

    /* In place of hooks.move and hooks.shrink. */
    mm_mover *mover;
    mm_shrinker *shrinker;
    void *mover_arg, *shrinker_arg;
} installed;

static struct sync_u32 watches_low; /* a hint that spares other kernels the gate */

/* Counts a node's falls and recoveries. While it is odd, `low` was called and is not due again. */
static struct sync_u32 crossings[MM_MAX_NODES];

static void install(const struct mm_hooks *hooks)
{
    installed = (struct installed){.hooks = hooks != NULL ? *hooks : (struct mm_hooks){0}};
    mm_machine.reserve_pages = min_size(installed.hooks.reserve_pages, SIZE_MAX / 2);
    sync_store(&watches_low, installed.hooks.low != NULL);
    for (unsigned node = 0; node < MM_MAX_NODES; node++)
        sync_store(&crossings[node], 0);
}

void mm_forget_hooks(void)
{
    install(NULL);
}

void mm_set_hooks(const struct mm_hooks *hooks)
{
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    install(hooks);
    mm_resume(pause);
}

void mm_set_mover(mm_mover *move, void *arg)
{
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    installed.hooks.move = NULL;
    installed.mover = move;
    installed.mover_arg = arg;
    mm_resume(pause);
}

void mm_set_shrinker(mm_shrinker *shrink, void *arg)
{
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    installed.hooks.shrink = NULL;
    installed.shrinker = shrink;
    installed.shrinker_arg = arg;
    mm_resume(pause);
}

SYNC_NOINLINE struct mm_callable_hooks mm_callable_hooks(const void *site)
{
    const struct mm_section section = mm_enter(site);
    struct mm_callable_hooks hooks = {.moves_runs = installed.hooks.move != NULL,
                                      .shrinks_in_batches = installed.hooks.shrink != NULL};
    hooks.moves =
        hooks.moves_runs || (installed.mover != NULL && sync_load(&section.cpu->in_mover) == 0);
    hooks.shrinks = hooks.shrinks_in_batches ||
                    (installed.shrinker != NULL && sync_load(&section.cpu->in_shrinker) == 0);
    mm_leave(section);
    return hooks;
}

/* The two older hooks stay on their CPU, so a flag there keeps them from being entered again. */
static bool begin_once(struct sync_u32 *running, bool wanted)
{
    if (!wanted || sync_load(running) != 0)
        return false;
    sync_store(running, 1);
    return true;
}

bool mm_call_move(struct mm_page *from, struct mm_page *to, size_t n, const void *site)
{
    struct mm_section section = mm_enter(site);
    const struct installed now = installed;
    const bool older = begin_once(&section.cpu->in_mover, now.mover != NULL && n == 1);
    mm_leave(section);
    if (!older && now.hooks.move == NULL)
        return false;
    const bool moved =
        older ? now.mover(from, to, now.mover_arg) : now.hooks.move(from, to, n, now.hooks.arg);
    if (older)
        sync_store(&section.cpu->in_mover, 0);
    section = mm_enter(site);
    section.cpu->moved_pages += moved ? n : 0;
    section.cpu->refused_moves += !moved;
    mm_leave(section);
    return moved;
}

size_t mm_call_shrink(const struct mm_shortage *shortage, const void *site)
{
    const struct mm_section section = mm_enter(site);
    const struct installed now = installed;
    const bool older = begin_once(&section.cpu->in_shrinker, now.shrinker != NULL);
    section.cpu->shrinks += older || now.hooks.shrink != NULL;
    mm_leave(section);
    if (!older)
        return now.hooks.shrink != NULL ? now.hooks.shrink(shortage, now.hooks.arg) : 0;
    const size_t freed = now.shrinker(shortage->pages, now.shrinker_arg);
    sync_store(&section.cpu->in_shrinker, 0);
    return freed;
}

/* Of CPUs that see the same crossing, one wins the swap. */
static bool has_fallen(unsigned node, size_t mark)
{
    /* Pairs with the swap, so that `free` is no older than the last crossing. */
    const uint32_t seen = sync_load_acquire(&crossings[node]);
    const size_t free = mm_node_free_pages(node);
    const bool falls = seen % 2 == 0;
    const bool crosses = falls ? free < mark : free > mark && free - mark >= mark / MM_WELL_ABOVE;
    return crosses && sync_compare_swap(&crossings[node], seen, seen + 1) == seen && falls;
}

SYNC_NOINLINE static void watch_nodes(const void *site)
{
    const struct mm_section section = mm_enter(site);
    const struct mm_hooks hooks = installed.hooks;
    unsigned fallen = 0;
    for (unsigned i = 0; hooks.low != NULL && i < mm_machine.memory_nodes; i++) {
        const unsigned node = section.cpu->node_order[i];
        fallen |= (unsigned)has_fallen(node, hooks.low_pages) << node;
    }
    mm_leave(section);
    for (; fallen != 0; fallen &= fallen - 1)
        hooks.low(trailing_zeros(fallen), hooks.arg);
}

void mm_watch_low(const void *site)
{
    if (sync_load(&watches_low) != 0)
        watch_nodes(site);
}
