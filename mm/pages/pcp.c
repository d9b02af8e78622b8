#include "mm/pages/pcp.h"

#define FEWEST_SINGLES 16 /* of each mobility, unless the zone is tiny */

/* By mm_pcp_index. */
static const struct {
    size_t pages;
    size_t most_runs;
    size_t share; /* all CPUs together cache at most 1/share of a zone in this list */
} list_limits[MM_PCP_LISTS] = {
    {1, 512, 32}, {1, 512, 128}, {1, 512, 512},           {2, 64, 256},
    {4, 64, 256}, {8, 64, 128},  {MM_HUGE_PAGES, 256, 4},
};

static size_t list_capacity(unsigned index, size_t zone_pages, unsigned cpus)
{
    const size_t per_cpu = zone_pages / cpus;
    size_t fair = per_cpu / list_limits[index].share / list_limits[index].pages;
    if (index < MM_HINTS)
        fair = max_size(fair, min_size(FEWEST_SINGLES, per_cpu / 32));
    return align_down(min_size(list_limits[index].most_runs, fair), 2);
}

static size_t slot_bytes(size_t zone_pages, unsigned cpus)
{
    size_t slots = 0;
    for (unsigned index = 0; index < MM_PCP_LISTS; index++)
        slots += list_capacity(index, zone_pages, cpus);
    return align_up(slots * sizeof(struct mm_page *), CACHE_LINE);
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
        for (unsigned index = 0; index < MM_PCP_LISTS; index++) {
            struct mm_page **const limit = slots + list_capacity(index, zone_pages, cpus);
            all[id].lists[index] = (struct mm_pcp_list){{(uintptr_t)slots}, slots, limit, zone->id};
            slots = limit;
        }
    }
    zone->pcp_planned = zone_pages;
    sync_store_release64(&zone->pcp, (uintptr_t)all);
}

void mm_pcp_aim(struct mm_cpu *cpu)
{
    static struct mm_pcp_list no_list = {.zone = MM_MAX_ZONES};
    for (unsigned mobility = 0; mobility < MM_HINTS; mobility++) {
        struct mm_pcp_list *const list =
            mm_pcp_list(cpu, mm_machine.zones[cpu->tiers[0]], mobility);
        cpu->singles[mobility] = list != NULL ? list : &no_list;
    }
}

/* Longer runs are freed with atomic operations, and need no signature. */
static void countersign(const struct mm_cpu *cpu, struct mm_page *page)
{
    if (UNLIKELY(page->cached_by != cpu->number))
        mm_page_misuse("free", page);
    page->cached_by = 0;
}

struct mm_page *mm_pcp_pop(const struct mm_cpu *cpu, struct mm_pcp_list *list, size_t n)
{
    struct mm_page **const top = mm_pcp_top(list);
    if (top == list->bottom)
        return NULL;
    mm_pcp_set_top(list, top - 1);
    if (n == 1)
        countersign(cpu, top[-1]);
    return top[-1];
}

void mm_pcp_refill(struct mm_cpu *cpu, struct mm_pcp_list *list, const struct mm_ask *ask)
{
    const size_t count = mm_zone_take_batch(mm_machine.zones[list->zone], *ask, list->bottom,
                                            (size_t)(list->limit - list->bottom) / 2);
    for (size_t i = 0; ask->pages == 1 && i < count; i++)
        list->bottom[i]->cached_by = cpu->number;
    mm_pcp_set_top(list, list->bottom + count);
    cpu->pages.refills += count != 0;
}

/* Gives back the oldest `count` runs, which are at least half of all. */
static void flush_list(struct mm_cpu *cpu, struct mm_pcp_list *list, size_t n, size_t count)
{
    for (size_t i = 0; n == 1 && i < count; i++)
        countersign(cpu, list->bottom[i]);
    mm_zone_give_batch(mm_machine.zones[list->zone], n, list->bottom, count);
    const size_t kept = (size_t)(mm_pcp_top(list) - list->bottom) - count;
    __builtin_memcpy(list->bottom, list->bottom + count, kept * sizeof(*list->bottom));
    mm_pcp_set_top(list, list->bottom + kept);
    cpu->pages.flushes++;
}

void mm_pcp_push(struct mm_cpu *cpu, struct mm_pcp_list *list, struct mm_run run)
{
    if (UNLIKELY(mm_pcp_top(list) == list->limit))
        flush_list(cpu, list, run.pages, (size_t)(list->limit - list->bottom) / 2);
    if (run.pages == 1)
        run.first->cached_by = cpu->number;
    struct mm_page **const top = mm_pcp_top(list);
    *top = run.first;
    mm_pcp_set_top(list, top + 1);
}

/* NULL if the zone has no caches. The load pairs with the release in mm_pcp_init. */
static struct mm_pcp_list *lists_of(const struct mm_cpu *cpu, const struct mm_zone *zone)
{
    struct mm_pcp *const all = (struct mm_pcp *)(uintptr_t)sync_load_acquire64(&zone->pcp);
    return all != NULL ? all[cpu->sync.id].lists : NULL;
}

bool mm_pcp_drain(struct mm_cpu *cpu)
{
    bool found = false;
    for (unsigned id = 0, zones = mm_zone_count(); id < zones; id++) {
        struct mm_pcp_list *const lists = lists_of(cpu, mm_machine.zones[id]);
        for (unsigned index = 0; lists != NULL && index < MM_PCP_LISTS; index++) {
            const size_t count = (size_t)(mm_pcp_top(&lists[index]) - lists[index].bottom);
            if (count != 0)
                flush_list(cpu, &lists[index], list_limits[index].pages, count);
            found |= count != 0;
        }
    }
    mm_pcp_aim(cpu);
    return found;
}

void mm_pcp_visit(const struct mm_cpu *cpu, const struct mm_zone *zone, mm_run_visitor *visit,
                  void *arg)
{
    const struct mm_pcp_list *const lists = lists_of(cpu, zone);
    for (unsigned index = 0; lists != NULL && index < MM_PCP_LISTS; index++) {
        struct mm_page *const *const top = mm_pcp_top(&lists[index]);
        for (struct mm_page *const *run = lists[index].bottom; run != top; run++)
            visit((struct mm_run){*run, list_limits[index].pages}, arg);
    }
}

size_t mm_pcp_count(const struct mm_cpu *cpu, const struct mm_zone *zone)
{
    const struct mm_pcp_list *const lists = lists_of(cpu, zone);
    size_t pages = 0;
    for (unsigned index = 0; lists != NULL && index < MM_PCP_LISTS; index++)
        pages +=
            (size_t)(mm_pcp_top(&lists[index]) - lists[index].bottom) * list_limits[index].pages;
    return pages;
}
