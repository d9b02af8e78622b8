/*
 * mm_init. Each bank's descriptors lie in the bank itself. The tables that describe the whole
 * allocator follow the descriptors in the largest extent of all. The rest goes to the zones.
 */
#include "mm/objects/kmalloc.h"
#include "mm/objects/magazine.h"
#include "mm/pages/request.h"
#include "mm/whole/layout.h"

static const struct mm_zone_share default_zones[] = {
    {MM_BUDDY, 50},
    {MM_BEST_FIT, 25},
    {MM_FIRST_FIT, 25},
};

/* What a first look at the banks finds. */
struct survey {
    size_t banks;
    size_t node_pages[MM_MAX_NODES]; /* less the metadata */
    uint64_t tables_pfn;
    size_t tables_room; /* pages */
    size_t tables_pages;
};

static const char *check_ranges(const struct mm_config *config)
{
    if (config->ranges == NULL || config->range_count == 0)
        return "there are no memory ranges";
    if (config->direct_map_offset % MM_PAGE_SIZE != 0)
        return "direct_map_offset is not a multiple of the page size";
    for (size_t i = 0; i < config->range_count; i++) {
        const struct mm_range *const range = &config->ranges[i];
        if (range->end < range->start)
            return "a range ends before it starts";
        if (i != 0 && range->start < range[-1].end)
            return "the ranges overlap or are not sorted by address";
        if (range->node >= MM_MAX_NODES)
            return "a range's node is not below MM_MAX_NODES";
    }
    return NULL;
}

static const char *check_config(const struct mm_config *config)
{
    if (config->cpu_areas == NULL || config->cpus == 0 || config->cpus > HARTWOOD_MAX_CPUS)
        return "cpu_areas must hold from 1 to 64 CPUs";
    for (unsigned id = 0; config->cpu_nodes != NULL && id < config->cpus; id++) {
        if (config->cpu_nodes[id] >= MM_MAX_NODES)
            return "a CPU's node is not below MM_MAX_NODES";
    }
    if (config->zones == NULL || config->zone_count > MM_MAX_ZONES_PER_NODE)
        return "zones must hold from 1 to 8 zones";
    uint64_t percent = 0;
    for (unsigned i = 0; i < config->zone_count; i++) {
        if (mm_policy_of(config->zones[i].policy) == NULL)
            return "a zone has an unknown policy";
        percent += config->zones[i].percent;
    }
    return percent == 100 ? check_ranges(config) : "the zones' shares do not add up to 100";
}

static const char *take_survey(const struct mm_config *config, struct survey *survey)
{
    struct mm_extent extent;
    for (size_t cursor = 0; mm_next_extent(config, &cursor, &extent);)
        survey->node_pages[extent.node] += extent.end - extent.first;

    struct mm_bank_plan plan;
    for (size_t cursor = 0; mm_next_bank(config, &cursor, &plan); survey->banks++) {
        if (plan.span.end - plan.span.first > UINT32_MAX)
            return "a bank of memory is 16 TiB or larger";
        survey->node_pages[plan.span.node] -= plan.metadata_pages;
        const uint64_t after_metadata = plan.largest.first + plan.metadata_pages;
        if (plan.largest.end - after_metadata > survey->tables_room) {
            survey->tables_pfn = after_metadata;
            survey->tables_room = plan.largest.end - after_metadata;
        }
    }
    return NULL;
}

/* The pages of a node's zones 0 to index - 1, so that rounding loses none. */
static size_t pages_before_zone(const struct mm_config *config, size_t node_pages, unsigned index)
{
    size_t percent = 0;
    for (unsigned i = 0; i < index; i++)
        percent += config->zones[i].percent;
    return node_pages * percent / 100;
}

static size_t zone_pages(const struct mm_config *config, size_t node_pages, unsigned index)
{
    return pages_before_zone(config, node_pages, index + 1) -
           pages_before_zone(config, node_pages, index);
}

static void *carve(uintptr_t *next, size_t count, size_t size)
{
    const uintptr_t start = *next;
    *next += align_up(count * size, CACHE_LINE);
    return (void *)start;
}

struct tables {
    struct mm_bank *banks;
    struct mm_zone *zones;
    struct mm_cache *classes;
    struct mm_cache_node *class_nodes;
    struct mm_page_cache *page_caches; /* by CPU, then zone */
    void **slots;                      /* for the page caches, by CPU */
    size_t slots_per_cpu;
    size_t pages;
};

static struct tables lay_out_tables(const struct mm_config *config, const struct survey *survey,
                                    uintptr_t start)
{
    size_t slots = 0;
    /* An upper bound: the tables still count as zone pages, and rounding can move one page. */
    for (unsigned node = 0; !config->no_page_caches && node < MM_MAX_NODES; node++) {
        for (unsigned i = 0; i < config->zone_count; i++)
            slots += mm_page_cache_slots(zone_pages(config, survey->node_pages[node], i) + 1,
                                         config->cpus);
    }
    struct tables tables = {.slots_per_cpu = align_up(slots, CACHE_LINE / sizeof(void *))};
    const size_t zones = mm_state.zone_count;
    uintptr_t next = start;
    tables.banks = carve(&next, survey->banks, sizeof(struct mm_bank));
    tables.zones = carve(&next, zones, sizeof(struct mm_zone));
    tables.classes = carve(&next, MM_SIZE_CLASSES, sizeof(struct mm_cache));
    tables.class_nodes =
        carve(&next, (size_t)MM_SIZE_CLASSES * mm_state.node_limit, sizeof(struct mm_cache_node));
    tables.page_caches = carve(&next, config->cpus * zones, sizeof(struct mm_page_cache));
    tables.slots = carve(&next, config->cpus * tables.slots_per_cpu, sizeof(void *));
    tables.pages = mm_pages_for(next - start);
    return tables;
}

static void build_banks(const struct mm_config *config, struct survey *survey)
{
    struct mm_bank_plan plan;
    for (size_t cursor = 0; mm_next_bank(config, &cursor, &plan);) {
        mm_banks.bank[mm_banks.count++] = mm_build_bank(&plan);
        mm_state.metadata_bytes += plan.metadata_pages * MM_PAGE_SIZE;
        if (plan.largest.first + plan.metadata_pages == survey->tables_pfn)
            survey->node_pages[plan.span.node] -= survey->tables_pages;
    }
}

/* Deals an extent out to its node's zones, which fill up in order. */
static void add_extent(const struct mm_config *config, const struct survey *survey,
                       struct mm_extent extent)
{
    for (unsigned id = 0; id < mm_state.zone_count; id++) {
        struct mm_zone *const zone = &mm_state.zones[id];
        if (zone->node != extent.node)
            continue;
        const size_t share =
            zone_pages(config, survey->node_pages[extent.node], id % config->zone_count);
        const size_t pages = min_size(share - zone->total_pages, extent.end - extent.first);
        if (pages == 0)
            continue;
        mm_zone_add(zone, (struct mm_run){mm_pfn_to_page(extent.first), pages});
        HARTWOOD_PORT_HIDE(mm_pfn_address(&mm_banks, extent.first), pages * MM_PAGE_SIZE);
        mm_state.total_pages += pages;
        extent.first += pages;
    }
}

static void build_zones(const struct mm_config *config, const struct survey *survey)
{
    unsigned id = 0;
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        for (unsigned i = 0; survey->node_pages[node] != 0 && i < config->zone_count; i++, id++) {
            mm_zone_init(&mm_state.zones[id], (uint8_t)id, config->zones[i].policy, &mm_banks);
            mm_state.zones[id].node = node;
        }
    }
    struct mm_bank_plan plan;
    for (size_t start = 0, end = 0; mm_next_bank(config, &end, &plan);) {
        struct mm_extent extent;
        while (start < end && mm_next_extent(config, &start, &extent)) {
            if (extent.first == plan.largest.first)
                extent.first += plan.metadata_pages;
            if (extent.first == survey->tables_pfn)
                extent.first += survey->tables_pages;
            add_extent(config, survey, extent);
        }
    }
}

/* Orders a CPU's fallback: its own node, then by distance, then counting up from its own. */
static unsigned remoteness(const struct mm_config *config, unsigned from, unsigned to)
{
    const unsigned distance = config->distances != NULL ? config->distances[from][to] : 0;
    return from == to ? 0 : distance * MM_MAX_NODES + (to - from) % MM_MAX_NODES;
}

static void order_fallback(const struct mm_config *config, struct mm_cpu *cpu)
{
    const unsigned per_node = config->zone_count;
    for (unsigned first = 0; first < mm_state.zone_count; first += per_node) {
        const unsigned node = mm_state.zones[first].node;
        unsigned rank = 0;
        for (unsigned other = 0; other < mm_state.zone_count; other += per_node)
            rank += remoteness(config, cpu->node, mm_state.zones[other].node) <
                    remoteness(config, cpu->node, node);
        cpu->node_order[rank] = (uint8_t)node;
        for (unsigned i = 0; i < per_node; i++)
            cpu->zone_order[rank * per_node + i] = (uint8_t)(first + i);
    }
}

static void choose_home_bank(const struct mm_config *config, struct mm_cpu *cpu)
{
    const struct mm_bank *bank = mm_banks.bank;
    struct mm_bank_plan plan;
    for (size_t cursor = 0; mm_next_bank(config, &cursor, &plan); bank++) {
        if (plan.span.node == cpu->node_order[0] && bank->count > cpu->home_count) {
            cpu->home_address = (uintptr_t)mm_pfn_address(&mm_banks, bank->first_pfn);
            cpu->home_count = bank->count;
            cpu->home_pages = bank->pages;
        }
    }
}

static void build_cpu(const struct mm_config *config, const struct tables *tables, size_t id)
{
    struct mm_cpu *const cpu = mm_cpu_of((unsigned)id);
    cpu->node = config->cpu_nodes != NULL ? config->cpu_nodes[id] : 0;
    order_fallback(config, cpu);
    choose_home_bank(config, cpu);

    cpu->page_caches = tables->page_caches + id * mm_state.zone_count;
    cpu->nearest = &cpu->page_caches[cpu->zone_order[0]];
    void **slots = tables->slots + id * tables->slots_per_cpu;
    for (unsigned zone = 0; zone < mm_state.zone_count; zone++) {
        const size_t pages = config->no_page_caches ? 0 : mm_state.zones[zone].total_pages;
        mm_page_cache_init(&cpu->page_caches[zone], slots, pages, config->cpus);
        slots += mm_page_cache_slots(pages, config->cpus);
    }
}

static const char *build(const struct mm_config *config)
{
    struct survey survey = {0};
    const char *const error = take_survey(config, &survey);
    if (error != NULL)
        return error;

    mm_state = (struct mm_state){0};
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        if (survey.node_pages[node] != 0) {
            mm_state.node_limit = node + 1;
            mm_state.memory_nodes++;
        }
    }
    mm_state.zone_count = mm_state.memory_nodes * config->zone_count;
    mm_banks = (struct mm_banks){.direct_map_offset = config->direct_map_offset};
    const struct tables tables =
        lay_out_tables(config, &survey, (uintptr_t)mm_pfn_address(&mm_banks, survey.tables_pfn));
    if (tables.pages >= survey.tables_room)
        return "there is too little memory: no range has room for the allocator's metadata";
    survey.tables_pages = tables.pages;

    sync_cpus_init(config->cpu_areas, config->cpus);
    sync_pause_reset_counters();
    mm_banks.bank = tables.banks;
    mm_state.zones = tables.zones;
    mm_state.classes = tables.classes;
    mm_state.metadata_bytes =
        tables.pages * MM_PAGE_SIZE + config->cpus * sizeof(struct hartwood_cpu_area);
    build_banks(config, &survey);
    build_zones(config, &survey);
    for (unsigned id = 0; id < config->cpus; id++)
        build_cpu(config, &tables, id);
    mm_object_drains = (struct mm_object_drains){mm_drain_all_objects, mm_drain_all_depots};
    mm_size_classes_init(tables.class_nodes);
    return NULL;
}

const char *mm_init(const struct mm_config *config)
{
    struct mm_config complete = *config;
    if (complete.zone_count == 0) {
        complete.zones = default_zones;
        complete.zone_count = COUNT_OF(default_zones);
    }
    const char *error = check_config(&complete);
    if (error != NULL)
        return error;
    const unsigned long saved = hartwood_port_irq_save();
    error = build(&complete);
    hartwood_port_irq_restore(saved);
    return error;
}
