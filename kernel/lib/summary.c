#include "kernel/lib/summary.h"

#include "sync/base.h"
#include "sync/print.h"

struct hartwood_size hartwood_size(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    const unsigned unit = floor_log2(bytes | 1) / 10;
    const uint64_t whole = bytes >> (10 * unit);
    const uint64_t rest = bytes - (whole << (10 * unit));
    struct hartwood_size size;
    if (rest == 0)
        sync_format(size.text, sizeof(size.text), "%lu %s", whole, units[unit]);
    else
        sync_format(size.text, sizeof(size.text), "%lu.%lu %s", whole, (rest * 10) >> (10 * unit),
                    units[unit]);
    return size;
}

void hartwood_print_zones(void)
{
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++)
        sync_printf("zone %u: %-9s [0x%lx, 0x%lx) node %u, %zu pages (%s)\n", i,
                    mm_policy_name(zone.policy), zone.first_pfn << MM_PAGE_SHIFT,
                    zone.end_pfn << MM_PAGE_SHIFT, zone.node, zone.total_pages,
                    hartwood_size(zone.total_pages << MM_PAGE_SHIFT).text);
    struct mm_stats all;
    mm_get_stats(&all);
    sync_printf("pages: %zu (%s), %zu free; metadata: %s\n", all.total_pages,
                hartwood_size(all.total_pages << MM_PAGE_SHIFT).text, all.free_pages,
                hartwood_size(all.metadata_bytes).text);
}

struct hartwood_shortages hartwood_shortages(const struct mm_stats *before,
                                             const struct mm_stats *now)
{
    const uint64_t shrinks = now->shrinks - before->shrinks;
    const uint64_t uses = now->reserve_uses - before->reserve_uses;
    const uint64_t failures = now->failures - before->failures;
    struct hartwood_shortages result;
    sync_format(result.text, sizeof(result.text),
                "%lu shrink%s, %lu use%s of the reserve, %lu failure%s", shrinks,
                shrinks == 1 ? "" : "s", uses, uses == 1 ? "" : "s", failures,
                failures == 1 ? "" : "s");
    return result;
}
