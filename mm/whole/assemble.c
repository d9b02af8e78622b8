#include "mm/whole/assemble.h"

#include "mm/objects/registry.h"

/* Written only by mm_init. */
static uint8_t node_distances[MM_MAX_NODES][MM_MAX_NODES];

void *mm_carve(struct mm_arena *arena, size_t bytes)
{
    const uintptr_t start = arena->next;
    arena->next += align_up(bytes, SYNC_CACHE_LINE);
    return (void *)start;
}

static uint64_t low_end(const struct mm_settings *settings)
{
    return settings->textbook ? 0 : MM_LOW_END_PFN;
}

void mm_create_node(struct mm_arena *arena, const struct mm_settings *settings, unsigned node)
{
    const unsigned count = 2 * settings->zones_per_node;
    const size_t part_bytes = mm_cache_node_bytes(settings->zones_per_node);
    struct mm_zone *const zones = mm_carve(arena, count * sizeof(*zones));
    char *const parts = mm_carve(arena, MM_SIZE_CLASSES * part_bytes);
    if (arena->dry)
        return;
    const unsigned first_id = mm_zone_count();
    for (unsigned i = 0; i < count; i++) {
        const unsigned rank = i < settings->zones_per_node ? i : i - settings->zones_per_node;
        mm_zone_init(&zones[i], (uint8_t)(first_id + i), settings->shares[rank].policy, &mm_banks,
                     settings->textbook);
        zones[i].node = node;
        zones[i].rank = rank;
        zones[i].number = first_id / 2 + rank;
        mm_machine.zones[first_id + i] = &zones[i];
    }
    for (unsigned index = 0; index < MM_SIZE_CLASSES; index++)
        mm_cache_add_node(&mm_caches[index], node, parts + index * part_bytes);
    mm_machine.node_zones[node] = zones;
    mm_machine.memory_nodes++;
    sync_store_release(&mm_machine.zone_count, first_id + count);
}

/* On both sides of 4 GiB. */
static size_t pages_of_rank(const struct mm_zone *zones, unsigned rank)
{
    return zones[rank].total_pages + zones[mm_machine.settings.zones_per_node + rank].total_pages;
}

size_t mm_node_pages(unsigned node)
{
    size_t pages = 0;
    for (unsigned rank = 0; rank < mm_machine.settings.zones_per_node; rank++)
        pages += pages_of_rank(mm_machine.node_zones[node], rank);
    return pages;
}

/* What a zone lacks of its share. Shares are summed before they are rounded, so none is lost. */
static size_t shortfall(const struct mm_zone *zones, unsigned rank, size_t node_pages)
{
    const struct mm_zone_share *const shares = mm_machine.settings.shares;
    size_t before = 0;
    for (unsigned i = 0; i < rank; i++)
        before += shares[i].percent;
    const size_t share =
        node_pages * (before + shares[rank].percent) / 100 - node_pages * before / 100;
    return share - min_size(share, pages_of_rank(zones, rank));
}

void mm_deal(unsigned node, struct mm_span span, size_t node_pages, size_t grain)
{
    const struct mm_settings *const settings = &mm_machine.settings;
    struct mm_zone *const zones = mm_machine.node_zones[node];
    for (unsigned rank = 0; rank < settings->zones_per_node && span.pfn < span.end; rank++) {
        const size_t wanted = shortfall(zones, rank, node_pages);
        const uint64_t end =
            wanted != 0 ? min_size(align_up(span.pfn + wanted, grain), span.end) : span.pfn;
        const uint64_t border = min_size(max_size(span.pfn, low_end(settings)), end);
        if (span.pfn < border)
            mm_zone_add(&zones[settings->zones_per_node + rank],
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

/* How many nodes below this one have memory. */
static unsigned place_of(unsigned node)
{
    unsigned place = 0;
    for (unsigned other = 0; other < node; other++)
        place += mm_machine.node_zones[other] != NULL;
    return place;
}

/*
 * Orders a CPU's nodes: its own, and then by distance. Nodes that tie count up from a start that
 * differs from node to node, so that they do not all spill into the same one.
 */
static unsigned remoteness(unsigned from, unsigned to)
{
    const unsigned nodes = mm_machine.memory_nodes;
    const unsigned start = mm_machine.node_zones[from] != NULL ? place_of(from) : from % nodes;
    return from == to
               ? 0
               : 1 + node_distances[from][to] * nodes + (place_of(to) + nodes - start) % nodes;
}

static void order_nodes(struct mm_cpu *cpu)
{
    unsigned keys[MM_MAX_NODES], count = 0;
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        if (mm_machine.node_zones[node] == NULL)
            continue;
        const unsigned key = remoteness(cpu->node, node);
        unsigned at = count++;
        for (; at != 0 && keys[at - 1] > key; at--) {
            keys[at] = keys[at - 1];
            cpu->node_order[at] = cpu->node_order[at - 1];
        }
        keys[at] = key;
        cpu->node_order[at] = (uint8_t)node;
    }
}

void mm_order_fallbacks(void)
{
    mm_machine.cpu_pages = mm_machine.total_pages / sync_cpu_count();
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        struct mm_cpu *const cpu = mm_cpu_of(id);
        order_nodes(cpu);
        sync_store64(&cpu->home_count, 0); /* that bank's node may no longer be the nearest */

        const struct mm_zone *const zones = mm_machine.node_zones[cpu->node_order[0]];
        size_t high_pages = 0;
        for (unsigned rank = 0; rank < mm_machine.settings.zones_per_node; rank++)
            high_pages += zones[rank].total_pages;
        cpu->cached_zones =
            (uint16_t)(zones->id + mm_machine.settings.zones_per_node * (high_pages != 0 ? 1 : 2));
    }
    for (struct mm_cache *cache = mm_caches; cache != NULL; cache = cache->next)
        mm_cache_set_limits(cache);
}
