/* The statistics, laid out like the files of the same names in Linux's /proc. */
#include "kernel/monitor/tables.h"

#include "kernel/lib/machine.h"
#include "sync/base.h"

#define KB_PER_PAGE (MM_PAGE_SIZE / 1024)

struct percent {
    char text[8];
};

static struct percent percent(uint64_t part, uint64_t whole)
{
    struct percent result = {"-"};
    if (whole != 0)
        sync_format(result.text, sizeof(result.text), "%lu.%lu%%", part * 100 / whole,
                    part * 1000 / whole % 10);
    return result;
}

void monitor_meminfo(const struct request *request)
{
    (void)request;
    struct mm_stats all;
    mm_get_stats(&all);
    sync_printf("MemTotal:    %10zu kB\n", all.total_pages * KB_PER_PAGE);
    sync_printf("MemFree:     %10zu kB\n", all.free_pages * KB_PER_PAGE);
    sync_printf("PerCpuFree:  %10zu kB\n", all.cached_pages * KB_PER_PAGE);
    sync_printf("Slab:        %10zu kB\n", all.slab_pages * KB_PER_PAGE);
    sync_printf("Allocated:   %10zu kB\n",
                (all.total_pages - all.free_pages - all.slab_pages) * KB_PER_PAGE);
    sync_printf("Metadata:    %10zu kB\n", all.metadata_bytes / 1024);
    sync_printf("Reclaims:    %10lu\n", all.reclaims);
    sync_printf("Shrinks:     %10lu\n", all.shrinks);
    sync_printf("ReserveUses: %10lu\n", all.reserve_uses);
    sync_printf("Failures:    %10lu\n", all.failures);
}

void monitor_zoneinfo(const struct request *request)
{
    (void)request;
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++) {
        sync_printf("Node %u, zone %u %s\n", zone.node, i, mm_policy_name(zone.policy));
        sync_printf("  pages free     %zu\n", zone.free_pages);
        sync_printf("        cached   %zu\n", zone.cached_pages);
        sync_printf("        spanned  %lu\n", zone.end_pfn - zone.first_pfn);
        sync_printf("        managed  %zu\n", zone.total_pages);
        sync_printf("  largest_block: %zu\n", zone.largest_block);
        sync_printf("  fragmentation: %s\n", percent(zone.fragmentation, 1000).text);
        sync_printf("  start_pfn:     %lu (address 0x%lx)\n", zone.first_pfn,
                    zone.first_pfn << MM_PAGE_SHIFT);
    }
}

static int digits(size_t number)
{
    char text[24];
    return (int)sync_format(text, sizeof(text), "%zu", number);
}

void monitor_buddyinfo(const struct request *request)
{
    (void)request;
    struct mm_zone_stats zone;
    size_t widest[MM_ORDERS] = {0}, largest = 1;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++) {
        largest = max_size(largest, zone.total_pages);
        for (unsigned order = 0; order < MM_ORDERS; order++)
            widest[order] = max_size(max_size(widest[order], 10), zone.blocks[order]);
    }
    const size_t orders = min_size(largest != 0 ? floor_log2(largest) + 1 : 0, MM_ORDERS);

    sync_printf("# blocks of 2^n pages, n:");
    for (unsigned order = 0; order < orders; order++)
        sync_printf(" %*u", digits(widest[order]), order);
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++) {
        sync_printf("\nNode %u, zone %-2u %-9s", zone.node, i, mm_policy_name(zone.policy));
        for (unsigned order = 0; order < orders; order++)
            sync_printf(" %*zu", digits(widest[order]), zone.blocks[order]);
    }
    sync_printf("\n");
}

void monitor_pagetypeinfo(const struct request *request)
{
    (void)request;
    sync_printf("%-25s %11s %11s %11s %11s\n", "# blocks of 2 MiB", "unmovable", "movable",
                "reclaimable", "free");
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++)
        sync_printf("Node %u, zone %-2u %-9s %11zu %11zu %11zu %11zu\n", zone.node, i,
                    mm_policy_name(zone.policy), zone.huge_blocks[MM_MOBILITY_UNMOVABLE],
                    zone.huge_blocks[MM_MOBILITY_MOVABLE],
                    zone.huge_blocks[MM_MOBILITY_RECLAIMABLE], zone.huge_blocks[MM_MOBILITY_NONE]);
    struct mm_stats all;
    mm_get_stats(&all);
    sync_printf("pages moved: %lu; moves refused: %lu\n", (uint64_t)all.moved_pages,
                (uint64_t)all.refused_moves);
}

void monitor_slabinfo(const struct request *request)
{
    (void)request;
    sync_printf(
        "# name        active   total objsize objperslab pagesperslab slabs cached  waste\n");
    struct mm_cache_stats cache;
    for (unsigned i = 0; mm_get_cache_stats(i, &cache); i++)
        sync_printf("%-13s %6zu %7zu %7zu %10zu %12zu %5zu %6zu %6zu\n", cache.name,
                    cache.live_objects, cache.total_objects, cache.object_size,
                    cache.objects_per_slab, cache.pages_per_slab, cache.slabs, cache.cached_objects,
                    cache.waste_bytes);
}

static void print_traffic(const char *what, const struct mm_traffic *traffic)
{
    sync_printf(" %-7s %12lu %6s %9lu %9lu %6zu", what, traffic->allocations,
                percent(traffic->hits, traffic->allocations).text, traffic->refills,
                traffic->flushes, traffic->cached);
}

void monitor_harts(const struct request *request)
{
    (void)request;
    sync_printf("hart node state %-7s %12s %6s %9s %9s %6s %9s\n", "kind", "allocations", "hits",
                "refills", "flushes", "cached", "remote");
    struct mm_cpu_stats stats;
    for (unsigned cpu = 0; mm_get_cpu_stats(cpu, &stats); cpu++) {
        const char *const state = hartwood_cpu_is_online(cpu) ? "on" : "off";
        sync_printf("%4lu %4u %-5s", hartwood_cpu_hart_id(cpu), stats.node,
                    cpu == 0 ? "boot" : state);
        print_traffic("pages", &stats.pages);
        sync_printf("\n%15s", "");
        print_traffic("objects", &stats.objects);
        sync_printf(" %9lu\n", stats.remote_frees);
    }
}

static void print_lock(const char *name, struct mm_lock_stats lock)
{
    sync_printf("%-18s %12lu %12lu %7s\n", name, lock.acquired, lock.contended,
                percent(lock.contended, lock.acquired).text);
}

void monitor_locks(const struct request *request)
{
    (void)request;
    sync_printf("%-18s %12s %12s %7s\n", "lock", "acquired", "contended", "share");
    struct mm_stats all;
    mm_get_stats(&all);
    print_lock("pause", all.pause_lock);
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++) {
        char name[24];
        sync_format(name, sizeof(name), "zone %u %s", i, mm_policy_name(zone.policy));
        print_lock(name, zone.lock);
    }
    struct mm_cache_stats cache;
    for (unsigned i = 0; mm_get_cache_stats(i, &cache); i++)
        if (cache.lock.acquired != 0)
            print_lock(cache.name, cache.lock);
}

static struct mm_zone_stats noted[MM_MAX_NODES * MM_MAX_ZONES_PER_NODE];

void monitor_note_zones(void)
{
    for (unsigned i = 0; i < SYNC_COUNT_OF(noted) && mm_get_zone_stats(i, &noted[i]);)
        i++;
}

/* The sizes that `these` has more blocks of than `others`, largest first: "16, 2x4". */
static void print_surplus(const char *label, const struct mm_zone_stats *these,
                          const struct mm_zone_stats *others)
{
    bool any = false;
    for (unsigned order = MM_ORDERS; order-- > 0;) {
        if (these->blocks[order] <= others->blocks[order])
            continue;
        const size_t count = these->blocks[order] - others->blocks[order];
        sync_printf("%s", any ? ", " : label);
        if (count > 1)
            sync_printf("%zu x ", count);
        sync_printf("%lu%s", 1UL << order, these->policy == MM_BUDDY || order == 0 ? "" : "+");
        any = true;
    }
    if (any)
        sync_printf("\n");
}

void monitor_print_changes(void)
{
    struct mm_zone_stats now;
    for (unsigned i = 0; i < SYNC_COUNT_OF(noted) && mm_get_zone_stats(i, &now); i++) {
        const struct mm_zone_stats *const was = &noted[i];
        if (now.free_pages == was->free_pages && now.cached_pages == was->cached_pages)
            continue;
        sync_printf("  zone %u %s: free %zu -> %zu, cached %zu -> %zu\n", i,
                    mm_policy_name(now.policy), was->free_pages, now.free_pages, was->cached_pages,
                    now.cached_pages);
        print_surplus("    free blocks gone: ", was, &now);
        print_surplus("    free blocks new:  ", &now, was);
    }
}
