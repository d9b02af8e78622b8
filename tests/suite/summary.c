#include "tests/suite/summary.h"

#include "kernel/lib/machine.h"
#include "kernel/lib/summary.h"
#include "kernel/lib/text.h"
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/stress/tally.h"
#include "tests/suite/suite.h"

#define MOST_GROUPS 64
#define INDENT      10
#define WIDTH       90

static struct group {
    char name[24];
    unsigned counts[SUMMARY_SKIPPED + 1];
} groups[MOST_GROUPS];
static unsigned group_count;

static size_t column; /* where the line that is being printed has got to */

void summary_count(const char *test_name, enum summary_outcome outcome)
{
    struct group new_group = {0};
    sync_format(new_group.name, sizeof(new_group.name), "%s", test_name);
    text_split(new_group.name, '.');
    unsigned i = 0;
    while (i < group_count && !text_equal(groups[i].name, new_group.name))
        i++;
    if (i == MOST_GROUPS)
        sync_panic("the suite has more than %d groups of tests", MOST_GROUPS);
    if (i == group_count)
        groups[group_count++] = new_group;
    groups[i].counts[outcome]++;
}

static void begin_line(const char *heading)
{
    sync_printf("# %-*s", INDENT - 3, heading);
    column = INDENT - 1;
}

/* Adds a space and the text, on a new line if this one is full. */
SYNC_PRINTF(1) static void add(const char *format, ...)
{
    char text[WIDTH];
    va_list arguments;
    va_start(arguments, format);
    const size_t length = sync_vformat(text, sizeof(text), format, arguments);
    va_end(arguments);
    if (column + 1 + length > WIDTH) {
        sync_printf("\n");
        begin_line("");
    }
    sync_printf(" %s", text);
    column += 1 + length;
}

/* Neighbours that were started in the same way share a line. */
static void print_harts(void)
{
    for (unsigned cpu = 0; cpu < sync_cpu_count();) {
        const char *const origin = hartwood_cpu_origin(cpu);
        begin_line(cpu == 0 ? "harts" : "");
        for (bool more = true; more; cpu++) {
            more = cpu + 1 < sync_cpu_count() && text_equal(hartwood_cpu_origin(cpu + 1), origin);
            add("hart %lu (cpu %u)%c", hartwood_cpu_hart_id(cpu), cpu, more ? ',' : ':');
        }
        add("%s", origin);
        sync_printf("\n");
    }
}

static void print_zones(void)
{
    struct mm_zone_stats stats;
    for (unsigned zone = 0; mm_get_zone_stats(zone, &stats); zone++)
        sync_printf("# zone %-2u %-9s %9s on node %u; its spinlock: %lu times taken, %lu waits\n",
                    zone, mm_policy_name(stats.policy),
                    hartwood_size(stats.total_pages * MM_PAGE_SIZE).text, stats.node,
                    stats.lock.acquired, stats.lock.contended);
}

static void print_caches(void)
{
    uint64_t pages = 0, page_hits = 0, objects = 0, object_hits = 0;
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++) {
        const struct mm_cpu_stats stats = cpu_stats(cpu);
        pages += stats.pages.allocations;
        page_hits += stats.pages.hits;
        objects += stats.objects.allocations;
        object_hits += stats.objects.hits;
    }
    if (suite_options()->no_page_caches)
        sync_printf("# caches  no per-CPU page caches (pcp=off): every page comes from a zone\n");
    else
        sync_printf("# caches  per-CPU page caches in front of the zones; hits: %s of %lu\n",
                    percent(page_hits, pages).text, pages);

    struct mm_cache_stats stats;
    unsigned caches = 0;
    size_t least = SIZE_MAX, most = 0;
    for (; mm_get_cache_stats(caches, &stats); caches++) {
        least = min_size(least, stats.object_size);
        most = max_size(most, stats.object_size);
    }
    sync_printf("# slabs   per-CPU SLUB slabs in %u caches of %zu B to %s; hits: %s of %lu\n",
                caches, least, hartwood_size(most).text, percent(object_hits, objects).text,
                objects);
}

static void print_groups(const char *heading, enum summary_outcome outcome)
{
    unsigned left = 0;
    for (unsigned i = 0; i < group_count; i++)
        left += groups[i].counts[outcome] != 0;
    if (left == 0)
        return;
    begin_line(heading);
    for (const struct group *group = groups; left != 0; group++) {
        if (group->counts[outcome] != 0)
            add("%s %u%s", group->name, group->counts[outcome], --left != 0 ? "," : "");
    }
    sync_printf("\n");
}

void summary_print(void)
{
    sync_printf("#\n# Summary\n");
    print_harts();
    print_zones();
    print_caches();
    const struct mm_stats stats = machine_stats();
    sync_printf("# memory  %s\n", hartwood_shortages(&(struct mm_stats){0}, &stats).text);
    print_groups("passed", SUMMARY_PASSED);
    print_groups("skipped", SUMMARY_SKIPPED);
    print_groups("FAILED", SUMMARY_FAILED);
    group_count = 0;
    tally_print();
}
