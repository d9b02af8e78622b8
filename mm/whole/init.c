/*
 * mm_init. Each bank's descriptors lie in the bank itself. The tables that describe the whole
 * allocator follow the descriptors in the largest extent of all. The rest goes to the zones.
 */
#include "mm/objects/magazine.h"
#include "mm/objects/registry.h"
#include "mm/pages/attempt.h"
#include "mm/pages/drain.h"
#include "mm/pages/hooks.h"
#include "mm/whole/assemble.h"
#include "mm/whole/layout.h"

static const struct mm_zone_share default_zones[] = {
    {MM_BUDDY, 50},
    {MM_BEST_FIT, 25},
    {MM_FIRST_FIT, 25},
};

/* What a first look at the banks finds. */
struct survey {
    struct mm_settings settings;
    size_t banks;
    size_t node_pages[MM_MAX_NODES]; /* less the descriptors */
    struct mm_extent tables;         /* at first, the room that there is for them */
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
        for (const struct mm_range *other = config->ranges; other != range; other++) {
            if (max_size(range->start, other->start) < min_size(range->end, other->end))
                return "the ranges overlap";
        }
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

/* The next extent of a bank, less the bank's metadata. */
static bool next_of_bank(const struct mm_config *config, const struct mm_bank_plan *plan,
                         size_t *cursor, struct mm_extent *extent)
{
    size_t ahead = *cursor;
    if (!mm_next_extent(config, &ahead, extent) || extent->first >= plan->span.end)
        return false;
    *cursor = ahead;
    if (extent->first == plan->largest.first)
        extent->first += plan->metadata_pages;
    return true;
}

static const char *take_survey(const struct mm_config *config, struct survey *survey)
{
    struct mm_settings *const settings = &survey->settings;
    *settings = (struct mm_settings){.zones_per_node = config->zone_count,
                                     .cpus = config->cpus,
                                     .textbook = config->no_page_caches};
    __builtin_memcpy(settings->shares, config->zones, config->zone_count * sizeof(*config->zones));

    struct mm_bank_plan plan;
    for (size_t banks = 0, extents = 0; mm_next_bank(config, &banks, &plan); survey->banks++) {
        if (plan.span.end - plan.span.first > UINT32_MAX)
            return "a bank of memory is 16 TiB or larger";
        for (struct mm_extent extent; next_of_bank(config, &plan, &extents, &extent);) {
            survey->node_pages[extent.node] += extent.end - extent.first;
            if (extent.end == plan.largest.end &&
                extent.end - extent.first > survey->tables.end - survey->tables.first)
                survey->tables = extent;
        }
    }
    return NULL;
}

static void build_banks(const struct mm_config *config, struct mm_arena *arena, size_t count)
{
    struct mm_bank *const banks = mm_carve(arena, count * sizeof(*banks));
    struct mm_bank_table *const table =
        mm_carve(arena, sizeof(*table) + count * sizeof(*table->bank));
    if (arena->dry)
        return;
    table->count = 0;
    struct mm_bank_plan plan;
    for (size_t cursor = 0; mm_next_bank(config, &cursor, &plan); table->count++) {
        struct mm_bank *const bank = &banks[table->count];
        mm_prepare_bank(&plan);
        *bank = mm_bank_of_plan(&plan);
        mm_machine.metadata_bytes += plan.metadata_pages * MM_PAGE_SIZE;
        table->bank[table->count] = bank;
        if (bank->count > mm_banks.largest.count)
            mm_banks.largest = *bank;
    }
    sync_store64(&mm_banks.table, (uintptr_t)table);
}

static void build_cpus(const struct mm_config *config, struct mm_arena *arena)
{
    const size_t bytes = HARTWOOD_DEBUG ? 2 * sizeof(struct mm_quarantine) : 0;
    const size_t class_bytes = mm_class_index(MM_SIZE_CLASSES, false) * sizeof(struct mm_cache_cpu);
    char *const classes = mm_carve(arena, config->cpus * class_bytes);
    for (unsigned id = 0; id < config->cpus; id++) {
        struct mm_quarantine *const quarantines = mm_carve(arena, bytes);
        if (arena->dry)
            continue;
        struct mm_cpu *const cpu = mm_cpu_of(id);
        cpu->number = (uint8_t)(id + 1);
        cpu->node = config->cpu_nodes != NULL ? config->cpu_nodes[id] : 0;
        cpu->classes = __builtin_memset(classes + id * class_bytes, 0, class_bytes);
        cpu->freed_pages = __builtin_memset(quarantines, 0, bytes);
        cpu->freed_objects = bytes != 0 ? quarantines + 1 : quarantines;
    }
}

/* Returns the pages that they take. */
static size_t build_tables(const struct mm_config *config, const struct survey *survey, bool dry)
{
    const uintptr_t start =
        (uintptr_t)(survey->tables.first << MM_PAGE_SHIFT) + config->direct_map_offset;
    struct mm_arena arena = {start, dry};
    build_banks(config, &arena, survey->banks);
    build_cpus(config, &arena);
    struct mm_cache *const classes = mm_carve(&arena, MM_SIZE_CLASSES * sizeof(*classes));
    struct mm_slab_cpu *const slab_cpus =
        mm_carve(&arena, sizeof(*slab_cpus) * MM_SIZE_CLASSES * config->cpus);
    if (!dry)
        mm_size_classes_init(classes, slab_cpus);
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        if (survey->node_pages[node] != 0)
            mm_create_node(&arena, &survey->settings, node);
    }
    return mm_pages_for(arena.next - start);
}

static void fill_zones(const struct mm_config *config, const struct survey *survey)
{
    const struct mm_extent tables = survey->tables;
    mm_reserve((struct mm_span){mm_bank_of_pfn(&mm_banks, tables.first), tables.first, tables.end});
    mm_machine.metadata_bytes += (tables.end - tables.first) * MM_PAGE_SIZE;
    struct mm_bank_plan plan;
    for (size_t banks = 0, extents = 0; mm_next_bank(config, &banks, &plan);) {
        const struct mm_bank *const bank = mm_bank_of_pfn(&mm_banks, plan.span.first);
        size_t node_pages = survey->node_pages[plan.span.node];
        if (plan.span.node == tables.node)
            node_pages -= tables.end - tables.first;
        for (struct mm_extent extent; next_of_bank(config, &plan, &extents, &extent);) {
            const uint64_t first = extent.first == tables.first && extent.end > tables.first
                                       ? tables.end
                                       : extent.first;
            mm_deal(extent.node, (struct mm_span){bank, first, extent.end}, node_pages, 1);
        }
    }
}

static void forget_everything(const struct mm_config *config, const struct mm_settings *settings)
{
    sync_cpus_init(config->cpu_areas, config->cpus);
    sync_pause_reset();
    __builtin_memset(&mm_machine, 0, sizeof(mm_machine));
    mm_machine.settings = *settings;
    mm_machine.metadata_bytes = config->cpus * sizeof(struct hartwood_cpu_area);
    mm_banks = (struct mm_banks){.direct_map_offset = config->direct_map_offset};
    mm_runs_lock = (struct sync_lock)SYNC_LOCK_INIT("runs", SYNC_RANK_CACHE);
    mm_sweep_objects = mm_sweep_caches;
    mm_cache_generation++;
    mm_forget_hooks();
    mm_forget_windows();
    mm_set_distances(config->distances);
    mm_seals_init(config->secret);
}

static const char *build(const struct mm_config *config)
{
    struct survey survey = {0};
    const char *const error = take_survey(config, &survey);
    if (error != NULL)
        return error;
    const size_t table_pages = build_tables(config, &survey, true);
    if (table_pages >= survey.tables.end - survey.tables.first)
        return "there is too little memory: no range has room for the allocator's metadata";
    survey.tables.end = survey.tables.first + table_pages;

    forget_everything(config, &survey.settings);
    /* The size classes fit themselves to the machine before the zones have any pages. */
    for (unsigned node = 0; node < MM_MAX_NODES; node++)
        mm_machine.cpu_pages += survey.node_pages[node] / config->cpus;
    build_tables(config, &survey, false);
    fill_zones(config, &survey);
    mm_order_fallbacks();
    return NULL;
}

const char *mm_init(const struct mm_config *config)
{
    struct mm_config complete = *config;
    if (complete.zone_count == 0) {
        complete.zones = default_zones;
        complete.zone_count = SYNC_COUNT_OF(default_zones);
    }
    const char *error = check_config(&complete);
    if (error != NULL)
        return error;
    const unsigned long saved = hartwood_port_irq_save();
    error = build(&complete);
    hartwood_port_irq_restore(saved);
    return error;
}
