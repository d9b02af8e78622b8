#include "mm/whole/assemble.h"

#include "mm/objects/registry.h"
#include "mm/pages/spares.h"

#define SLIVER_SHARE 16

/* Written only by mm_init. */
static uint8_t node_distances[MM_MAX_NODES][MM_MAX_NODES];

void *mm_carve(struct mm_arena *arena, size_t bytes)
{
    const uintptr_t start = arena->next;
    arena->next += align_up(bytes, SYNC_CACHE_LINE);
    return (void *)start;
}

static uint64_t low_end(const struct mm_shape *shape)
{
    return shape->textbook ? 0 : MM_LOW_END_PFN;
}

void mm_count_gain(struct mm_gain *gain, const struct mm_shape *shape, uint64_t first, uint64_t end)
{
    gain->pages += end - first;
    gain->low_pages += min_size(end, low_end(shape)) - min_size(first, low_end(shape));
}

void mm_create_node(struct mm_arena *arena, const struct mm_shape *shape, unsigned node)
{
    const unsigned count = 2 * shape->tier_zones;
    const size_t part_bytes = mm_cache_node_bytes(shape->tier_zones);
    struct mm_zone *const zones = mm_carve(arena, count * sizeof(*zones));
    char *const parts = mm_carve(arena, MM_SIZE_CLASSES * part_bytes);
    if (arena->dry)
        return;
    const unsigned first_id = mm_zone_count();
    for (unsigned i = 0; i < count; i++) {
        const unsigned rank = i < shape->tier_zones ? i : i - shape->tier_zones;
        mm_zone_init(&zones[i], (uint8_t)(first_id + i), shape->shares[rank].policy, &mm_banks,
                     shape->textbook);
        zones[i].node = node;
        zones[i].rank = rank;
        zones[i].number = first_id / 2 + rank;
        zones[i].low = i != rank;
        mm_machine.zones[first_id + i] = &zones[i];
    }
    for (unsigned index = 0; index < MM_SIZE_CLASSES; index++)
        mm_cache_add_node(&mm_caches[index], node, parts + index * part_bytes);
    mm_machine.node_zones[node] = zones;
    mm_machine.memory_nodes++;
    sync_store_release(&mm_machine.zone_count, first_id + count);
}

/* Of both tiers. */
static size_t pages_of_rank(const struct mm_shape *shape, const struct mm_zone *zones,
                            unsigned rank)
{
    return zones != NULL ? zones[rank].total_pages + zones[shape->tier_zones + rank].total_pages
                         : 0;
}

static size_t pages_of_zones(const struct mm_shape *shape, const struct mm_zone *zones)
{
    size_t pages = 0;
    for (unsigned rank = 0; rank < shape->tier_zones; rank++)
        pages += pages_of_rank(shape, zones, rank);
    return pages;
}

size_t mm_node_pages(unsigned node)
{
    return pages_of_zones(&mm_machine.shape, mm_machine.node_zones[node]);
}

/* What a zone lacks of its share. The shares are summed before they are rounded, so none is lost.
 */
static size_t shortfall(const struct mm_shape *shape, const struct mm_zone *zones, unsigned rank,
                        size_t node_pages)
{
    size_t before = 0;
    for (unsigned i = 0; i < rank; i++)
        before += shape->shares[i].percent;
    const size_t share =
        node_pages * (before + shape->shares[rank].percent) / 100 - node_pages * before / 100;
    return share - min_size(share, pages_of_rank(shape, zones, rank));
}

static void fit_page_cache(struct mm_arena *arena, unsigned cpus, struct mm_zone *zone,
                           size_t gained)
{
    const size_t pages = gained + (zone != NULL ? zone->total_pages : 0);
    const size_t bytes = mm_pcp_bytes(pages, cpus);
    const size_t planned = zone != NULL ? zone->pcp_planned : 0;
    if (pages < 2 * planned || bytes <= mm_pcp_bytes(planned, cpus))
        return;
    void *const memory = mm_carve(arena, bytes);
    if (!arena->dry && zone != NULL)
        mm_pcp_init(zone, memory, pages);
}

/* It foresees what mm_deal will do with the gain in the order of its addresses. */
void mm_fit_page_caches(struct mm_arena *arena, const struct mm_shape *shape, struct mm_zone *zones,
                        struct mm_gain gain)
{
    const size_t node_pages = pages_of_zones(shape, zones) + gain.pages;
    for (unsigned rank = 0; !shape->textbook && rank < shape->tier_zones; rank++) {
        const size_t pages = min_size(shortfall(shape, zones, rank, node_pages), gain.pages);
        const size_t low = min_size(pages, gain.low_pages);
        fit_page_cache(arena, shape->cpus, zones != NULL ? &zones[rank] : NULL, pages - low);
        fit_page_cache(arena, shape->cpus, zones != NULL ? &zones[shape->tier_zones + rank] : NULL,
                       low);
        gain = (struct mm_gain){gain.pages - pages, gain.low_pages - low};
    }
}

void mm_deal(unsigned node, struct mm_span span, size_t node_pages, size_t grain)
{
    const struct mm_shape *const shape = &mm_machine.shape;
    struct mm_zone *const zones = mm_machine.node_zones[node];
    for (unsigned rank = 0; rank < shape->tier_zones && span.pfn < span.end; rank++) {
        const size_t wanted = shortfall(shape, zones, rank, node_pages);
        const uint64_t end =
            wanted != 0 ? min_size(align_up(span.pfn + wanted, grain), span.end) : span.pfn;
        const uint64_t border = min_size(max_size(span.pfn, low_end(shape)), end);
        if (span.pfn < border)
            mm_zone_add(&zones[shape->tier_zones + rank],
                        (struct mm_span){span.bank, span.pfn, border});
        if (border < end)
            mm_zone_add(&zones[rank], (struct mm_span){span.bank, border, end});
        HARTWOOD_PORT_HIDE(mm_pfn_address(&mm_banks, span.pfn), (end - span.pfn) * MM_PAGE_SIZE);
        mm_machine.total_pages += end - span.pfn;
        span.pfn = end;
    }
}

void mm_set_distances(const uint8_t (*distances)[MM_MAX_NODES])
{
    if (distances != NULL)
        __builtin_memcpy(node_distances, distances, sizeof(node_distances));
    else
        __builtin_memset(node_distances, 0, sizeof(node_distances));
}

/* Orders a CPU's fallback: its own node, then by distance, then counting up from its own. */
static unsigned remoteness(unsigned from, unsigned to)
{
    return from == to
               ? 0
               : (unsigned)node_distances[from][to] * MM_MAX_NODES + (to - from) % MM_MAX_NODES;
}

static void order_nodes(struct mm_cpu *cpu)
{
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        unsigned rank = 0;
        for (unsigned other = 0; other < MM_MAX_NODES; other++)
            rank += mm_machine.node_zones[other] != NULL &&
                    remoteness(cpu->node, other) < remoteness(cpu->node, node);
        if (mm_machine.node_zones[node] != NULL)
            cpu->node_order[rank] = (uint8_t)node;
    }
}

static bool has_memory(const struct mm_zone *tier)
{
    size_t pages = 0;
    for (unsigned rank = 0; rank < mm_machine.shape.tier_zones; rank++)
        pages += tier[rank].total_pages;
    return pages != 0;
}

static void order_tiers(struct mm_cpu *cpu)
{
    bool has_low = false, has_high = false;
    cpu->tier_count = 0;
    for (unsigned i = 0; i < 2 * mm_machine.memory_nodes; i++) {
        const struct mm_zone *const tier = mm_machine.node_zones[cpu->node_order[i / 2]] +
                                           (i % 2 != 0 ? mm_machine.shape.tier_zones : 0);
        if (!has_memory(tier))
            continue;
        cpu->tiers[cpu->tier_count++] = (uint8_t)tier->id;
        has_low |= tier->low;
        has_high |= !tier->low;
    }
    mm_machine.spares_low = has_low && has_high;
}

void mm_order_fallbacks(void)
{
    for (unsigned id = 0; id < mm_zone_count(); id++) {
        struct mm_zone *const zone = mm_machine.zones[id];
        zone->sliver =
            zone->total_pages * SLIVER_SHARE <
            pages_of_rank(&mm_machine.shape, mm_machine.node_zones[zone->node], zone->rank);
    }
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        struct mm_cpu *const cpu = mm_cpu_of(id);
        order_nodes(cpu);
        order_tiers(cpu);
        mm_pcp_aim(cpu);
        mm_limit_spares(cpu);
        sync_store64(&cpu->home_count, 0); /* that bank's node may no longer be the nearest */
    }
}
