#include "mm/pages/pcp.h"

#define FEWEST_SINGLES 16  /* of each mobility, unless the zone is tiny */
#define FIRST_CAPACITY 512 /* at most, until the list has proved too short */

/* For mm_pcp.near_bytes. */
#define ONE_BLOCK  (MM_HUGE_PAGES * sizeof(struct mm_page))
#define ALL_BLOCKS SIZE_MAX /* while strays are used again */

/* Where hints are in use, unmovable pages are few, and large caches would spread them over blocks.
 */
#define GROUPED_DIVISOR 8
#define GROUPED_FEWEST  4

/* By mm_pcp_index. */
static const struct {
    size_t pages;
    size_t most_runs;
    size_t share; /* all CPUs together cache at most 1/share of a zone in this list */
} list_limits[MM_PCP_LISTS] = {
    {1, 2048, 32}, {1, 2048, 256}, {1, 2048, 512},          {2, 64, 256},
    {4, 64, 256},  {8, 64, 128},   {MM_HUGE_PAGES, 256, 4}, {1, 2048, 256},
};

static size_t most_capacity(unsigned index, size_t zone_pages, unsigned cpus)
{
    const size_t per_cpu = zone_pages / cpus;
    size_t fair = per_cpu / list_limits[index].share / list_limits[index].pages;
    if (list_limits[index].pages == 1)
        fair = max_size(fair, min_size(FEWEST_SINGLES, per_cpu / 32));
    return align_down(min_size(list_limits[index].most_runs, fair), 2);
}

static size_t slot_bytes(size_t zone_pages, unsigned cpus)
{
    size_t slots = 0;
    for (unsigned index = 0; index < MM_PCP_LISTS; index++)
        slots += most_capacity(index, zone_pages, cpus);
    return align_up(slots * sizeof(struct mm_page *), SYNC_CACHE_LINE);
}

size_t mm_pcp_bytes(size_t zone_pages, unsigned cpus)
{
    const size_t bytes = slot_bytes(zone_pages, cpus);
    return bytes != 0 ? cpus * (sizeof(struct mm_pcp) + bytes) : 0;
}

void mm_pcp_init(struct mm_zone *zone, void *memory, size_t zone_pages)
{
    const unsigned cpus = sync_cpu_count();
    struct mm_pcp *const all = memory;
    for (unsigned id = 0; id < cpus; id++) {
        struct mm_page **slots =
            (struct mm_page **)((char *)(all + cpus) + id * slot_bytes(zone_pages, cpus));
        all[id] = (struct mm_pcp){.near_bytes = ONE_BLOCK};
        for (unsigned index = 0; index < MM_PCP_LISTS; index++) {
            const size_t most = most_capacity(index, zone_pages, cpus);
            all[id].lists[index] =
                (struct mm_pcp_list){.top = {(uintptr_t)slots},
                                     .bottom = slots,
                                     .limit = slots + min_size(most, FIRST_CAPACITY),
                                     .zone = (uint8_t)zone->id,
                                     .index = (uint8_t)index};
            slots += most;
        }
    }
    zone->pcp_planned = zone_pages;
    sync_store_release64(&zone->pcp, (uintptr_t)all);
}

void mm_pcp_aim(struct mm_cpu *cpu)
{
    static struct mm_pcp none; /* its lists are empty and full */
    for (unsigned mobility = 0; mobility < MM_HINTS; mobility++) {
        struct mm_pcp_list *const list =
            mm_pcp_list(cpu, mm_machine.zones[cpu->tiers[0]], mobility);
        cpu->singles[mobility] = list != NULL ? list : &none.lists[mobility];
    }
}

/* Longer runs are freed with atomic operations, and need no signature. */
static void sign_all(struct mm_page *const *pages, size_t count, uint8_t number)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++)
        pages[i]->cached_by = number;
}

static void countersign(struct mm_page *const *pages, size_t count, uint8_t number)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++) {
        if (SYNC_UNLIKELY(pages[i]->cached_by != number))
            mm_page_misuse("free", pages[i]);
        pages[i]->cached_by = 0;
    }
}

struct mm_page *mm_pcp_pop(const struct mm_cpu *cpu, struct mm_pcp_list *list, size_t n)
{
    struct mm_page **const top = mm_pcp_top(list);
    if (top == list->bottom)
        return NULL;
    mm_pcp_set_top(list, top - 1);
    if (n == 1)
        countersign(top - 1, 1, cpu->number);
    return top[-1];
}

/* NULL if the zone has no caches. The load pairs with the release in mm_pcp_init. */
static struct mm_pcp *pcp_of(const struct mm_cpu *cpu, const struct mm_zone *zone)
{
    struct mm_pcp *const all = (struct mm_pcp *)(uintptr_t)sync_load_acquire64(&zone->pcp);
    return all != NULL ? &all[cpu->sync.id] : NULL;
}

static size_t capacity_of_list(const struct mm_pcp_list *list)
{
    return (size_t)(list->limit - list->bottom);
}

static size_t length_of_list(const struct mm_pcp_list *list)
{
    return (size_t)(mm_pcp_top(list) - list->bottom);
}

static void flush_list(struct mm_cpu *cpu, struct mm_pcp_list *list, size_t count)
{
    if (count == 0)
        return;
    const size_t n = list_limits[list->index].pages;
    struct mm_page **const runs = mm_pcp_top(list) - count;
    if (n == 1)
        countersign(runs, count, cpu->number);
    mm_zone_give_batch(mm_machine.zones[list->zone], n, runs, count);
    mm_pcp_set_top(list, runs);
    cpu->pages.flushes++;
}

/* Gives the list that capacity, or the most that it may have. */
static void resize_list(struct mm_cpu *cpu, struct mm_pcp_list *list, size_t wanted)
{
    const unsigned index = list->index;
    const size_t zone_pages = mm_machine.zones[list->zone]->pcp_planned;
    size_t capacity = min_size(wanted, most_capacity(index, zone_pages, sync_cpu_count()));
    const bool spoils_blocks =
        index == MM_MOBILITY_UNMOVABLE ||
        (list_limits[index].pages != 1 && list_limits[index].pages != MM_HUGE_PAGES);
    if (spoils_blocks && mm_pcp_around(list, index)->grouped) {
        const size_t small = most_capacity(index, zone_pages / GROUPED_DIVISOR, sync_cpu_count());
        capacity = min_size(capacity, max_size(small, GROUPED_FEWEST));
    }
    flush_list(cpu, list, length_of_list(list) - min_size(length_of_list(list), capacity));
    list->limit = list->bottom + capacity;
}

static void start_afresh(struct mm_cpu *cpu, struct mm_pcp *pcp, bool grouped)
{
    pcp->grouped = grouped;
    for (unsigned index = 0; index < MM_PCP_LISTS; index++) {
        resize_list(cpu, &pcp->lists[index], FIRST_CAPACITY);
        pcp->lists[index].overflowed = false;
    }
}

/* The list of movable pages is empty. Returns whether the strays have filled it. */
static bool review_strays(struct mm_cpu *cpu, struct mm_pcp *pcp)
{
    struct mm_pcp_list *const list = &pcp->lists[MM_MOBILITY_MOVABLE];
    struct mm_pcp_list *const strays = &pcp->lists[MM_PCP_STRAYS];
    const size_t count = length_of_list(strays);
    const bool reused = !strays->overflowed && count != 0 && count + 1 >= pcp->last_batch;
    pcp->near_bytes = reused ? ALL_BLOCKS : ONE_BLOCK;
    list->overflowed |= strays->overflowed;
    strays->overflowed = false;
    if (!reused) {
        flush_list(cpu, strays, count);
        return false;
    }
    __builtin_memcpy(list->bottom, strays->bottom, count * sizeof(*list->bottom));
    mm_pcp_set_top(strays, strays->bottom);
    mm_pcp_set_top(list, list->bottom + count);
    return true;
}

void mm_pcp_refill(struct mm_cpu *cpu, struct mm_pcp_list *list, struct mm_ask ask)
{
    struct mm_pcp *const pcp = mm_pcp_around(list, list->index);
    if (ask.mobility != MM_MOBILITY_UNMOVABLE && !pcp->grouped)
        start_afresh(cpu, pcp, true);
    if (ask.mobility == MM_MOBILITY_MOVABLE) {
        if (review_strays(cpu, pcp))
            return;
        ask.filling = &pcp->filling;
    }
    if (list->overflowed) {
        list->overflowed = false;
        resize_list(cpu, list, 2 * capacity_of_list(list));
        if (ask.mobility == MM_MOBILITY_MOVABLE) /* strays must fit that list */
            resize_list(cpu, &pcp->lists[MM_PCP_STRAYS], capacity_of_list(list));
    }
    const size_t count = mm_zone_take_batch(mm_machine.zones[list->zone], ask, list->bottom,
                                            capacity_of_list(list) / 2);
    if (ask.pages == 1)
        sign_all(list->bottom, count, cpu->number);
    mm_pcp_set_top(list, list->bottom + count);
    cpu->pages.refills += count != 0;
    if (ask.mobility == MM_MOBILITY_MOVABLE)
        pcp->last_batch = count;
}

SYNC_NOINLINE static void make_room_in_list(struct mm_cpu *cpu, struct mm_pcp_list *list)
{
    struct mm_pcp *const pcp = mm_pcp_around(list, list->index);
    const bool holds_strays = list->index == MM_PCP_STRAYS ||
                              (list->index == MM_MOBILITY_MOVABLE && pcp->near_bytes == ALL_BLOCKS);
    flush_list(cpu, list, capacity_of_list(list) / (holds_strays ? 1 : 2));
    list->overflowed = true;
    if (holds_strays) {
        pcp->lists[MM_PCP_STRAYS].overflowed = true;
        pcp->near_bytes = ONE_BLOCK;
    }
}

void mm_pcp_push(struct mm_cpu *cpu, struct mm_pcp_list *list, struct mm_run run)
{
    if (run.pages == 1)
        list = mm_pcp_sort(list, list->index, run.first);
    if (SYNC_UNLIKELY(mm_pcp_top(list) == list->limit))
        make_room_in_list(cpu, list);
    if (run.pages == 1)
        run.first->cached_by = cpu->number;
    struct mm_page **const top = mm_pcp_top(list);
    *top = run.first;
    mm_pcp_set_top(list, top + 1);
}

bool mm_pcp_drain(struct mm_cpu *cpu)
{
    const uint64_t flushes = cpu->pages.flushes;
    for (unsigned id = 0, zones = mm_zone_count(); id < zones; id++) {
        struct mm_pcp *const pcp = pcp_of(cpu, mm_machine.zones[id]);
        if (pcp == NULL)
            continue;
        if (pcp->filling != NULL)
            mm_zone_end_filling(mm_machine.zones[id], &pcp->filling);
        for (unsigned index = 0; index < MM_PCP_LISTS; index++)
            flush_list(cpu, &pcp->lists[index], length_of_list(&pcp->lists[index]));
        start_afresh(cpu, pcp, false);
    }
    mm_pcp_aim(cpu);
    return cpu->pages.flushes != flushes;
}

void mm_pcp_visit(const struct mm_cpu *cpu, const struct mm_zone *zone, mm_run_visitor *visit,
                  void *arg)
{
    const struct mm_pcp *const pcp = pcp_of(cpu, zone);
    for (unsigned index = 0; pcp != NULL && index < MM_PCP_LISTS; index++) {
        struct mm_page *const *const top = mm_pcp_top(&pcp->lists[index]);
        for (struct mm_page *const *run = pcp->lists[index].bottom; run != top; run++)
            visit((struct mm_run){*run, list_limits[index].pages}, arg);
    }
}

size_t mm_pcp_count(const struct mm_cpu *cpu, const struct mm_zone *zone)
{
    const struct mm_pcp *const pcp = pcp_of(cpu, zone);
    size_t pages = 0;
    for (unsigned index = 0; pcp != NULL && index < MM_PCP_LISTS; index++)
        pages += length_of_list(&pcp->lists[index]) * list_limits[index].pages;
    return pages;
}
