#include "kernel/discover/memmap.h"

#include "kernel/lib/summary.h"
#include "kernel/lib/text.h"

#include <hartwood/mm.h>

static const char *failure(const struct hartwood_memmap *map)
{
    return map->error[0] != '\0' ? map->error : NULL;
}

const char *hartwood_memmap_fail(struct hartwood_memmap *map, const char *format, ...)
{
    if (failure(map) == NULL) {
        va_list arguments;
        va_start(arguments, format);
        sync_vformat(map->error, sizeof(map->error), format, arguments);
        va_end(arguments);
        text_make_printable(map->error);
    }
    return map->error;
}

void hartwood_memmap_warn(struct hartwood_memmap *map, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    sync_vformat(map->warning, sizeof(map->warning), format, arguments);
    va_end(arguments);
}

/* Gives a region its bounds and its name; `size` is not 0. */
static const char *describe(struct hartwood_memmap *map, struct hartwood_region *region,
                            uint64_t start, uint64_t size, const char *name)
{
    if (size - 1 > UINT64_MAX - start)
        return hartwood_memmap_fail(map, "%.100s: 0x%lx bytes at 0x%lx wrap past 2^64", name, size,
                                    start);
    region->start = start;
    region->end = start + size != 0 ? start + size : UINT64_MAX; /* 2^64 itself does not fit */
    sync_format(region->name, sizeof(region->name), "%s", name);
    text_make_printable(region->name);
    return failure(map);
}

static const char *insert(struct hartwood_memmap *map, struct hartwood_region *list, size_t *count,
                          const struct hartwood_region *region)
{
    if (*count == HARTWOOD_MAX_REGIONS)
        return hartwood_memmap_fail(map, "%s: more than %d %s", region->name, HARTWOOD_MAX_REGIONS,
                                    list == map->memory ? "memory ranges" : "reservations");
    size_t place = (*count)++;
    for (; place > 0 && list[place - 1].start > region->start; place--)
        list[place] = list[place - 1];
    list[place] = *region;
    return NULL;
}

const char *hartwood_memmap_add(struct hartwood_memmap *map, uint64_t start, uint64_t size,
                                unsigned node, const char *source)
{
    struct hartwood_region region = {.node = (uint8_t)node};
    if (size == 0 || describe(map, &region, start, size, source) != NULL)
        return failure(map);
    if (node >= MM_MAX_NODES)
        return hartwood_memmap_fail(map, "%s: node %u is past the limit of %d NUMA nodes",
                                    region.name, node, MM_MAX_NODES);
    for (size_t i = 0; i < map->memory_count; i++) {
        struct hartwood_region *const old = &map->memory[i];
        if ((old->end == start || old->start == region.end) && old->node == node &&
            text_equal(old->name, region.name)) {
            region.start = min_size(start, old->start);
            region.end = max_size(region.end, old->end);
            for (map->memory_count--; i < map->memory_count; i++)
                map->memory[i] = map->memory[i + 1];
            break;
        }
    }
    return insert(map, map->memory, &map->memory_count, &region);
}

const char *hartwood_memmap_reserve(struct hartwood_memmap *map, uint64_t start, uint64_t size,
                                    bool no_map, const char *holder)
{
    struct hartwood_region region = {.no_map = no_map};
    if (size == 0 || describe(map, &region, start, size, holder) != NULL)
        return failure(map);
    return insert(map, map->reserved, &map->reserved_count, &region);
}

const char *hartwood_memmap_claim(struct hartwood_memmap *map, uint64_t start, uint64_t end,
                                  enum hartwood_claim claim, const char *holder)
{
    struct hartwood_region region = {.no_map = claim == HARTWOOD_NOT_OURS, .claim = claim};
    if (start >= end || describe(map, &region, start, end - start, holder) != NULL)
        return failure(map);
    return insert(map, map->reserved, &map->reserved_count, &region);
}

const struct hartwood_region *hartwood_memmap_reservation(const struct hartwood_memmap *map,
                                                          uint64_t start, uint64_t end)
{
    for (size_t i = 0; i < map->reserved_count && map->reserved[i].start < end; i++)
        if (map->reserved[i].end > start)
            return &map->reserved[i];
    return NULL;
}

/* Keeps the whole pages of [start, end). Rounding this inward rounds reservations outward. */
static void keep_pages(struct mm_range *ranges, size_t *count, uint64_t start, uint64_t end,
                       unsigned node)
{
    end = align_down(end, MM_PAGE_SIZE);
    if (start < end && align_up(start, MM_PAGE_SIZE) < end)
        ranges[(*count)++] = (struct mm_range){align_up(start, MM_PAGE_SIZE), end, node};
}

/* Each bank and each reservation makes at most one more piece, which bounds `count`. */
static void cut(const struct hartwood_memmap *map, struct mm_range bank, bool only_no_map,
                struct mm_range *ranges, size_t *count)
{
    for (size_t i = 0; i < map->reserved_count && map->reserved[i].start < bank.end; i++) {
        const struct hartwood_region *const hole = &map->reserved[i];
        if (hole->end > bank.start && (hole->no_map || !only_no_map)) {
            keep_pages(ranges, count, bank.start, hole->start, bank.node);
            bank.start = hole->end;
        }
    }
    keep_pages(ranges, count, bank.start, bank.end, bank.node);
}

/* Merges memory[*next] with all that touches it on its node, and moves *next past them. */
static struct mm_range next_bank(struct hartwood_memmap *map, size_t *next)
{
    const struct hartwood_region *last = &map->memory[*next];
    const uint64_t start = last->start;
    while (++*next < map->memory_count) {
        const struct hartwood_region *const region = &map->memory[*next];
        if (region->start < last->end && region->node != last->node)
            hartwood_memmap_fail(map, "%s (node %u) and %s (node %u) overlap at 0x%lx", last->name,
                                 last->node, region->name, region->node, region->start);
        if (region->start > last->end || region->node != last->node)
            break;
        if (region->end > last->end)
            last = region;
    }
    return (struct mm_range){start, last->end, last->node};
}

static bool is_memory(const struct hartwood_memmap *map, uint64_t start, uint64_t end)
{
    for (size_t i = 0; i < map->memory_count && map->memory[i].start <= start; i++)
        start = max_size(start, map->memory[i].end);
    return start >= end;
}

static void drop_false_claims(struct hartwood_memmap *map)
{
    size_t kept = 0;
    for (size_t i = 0; i < map->reserved_count; i++) {
        const struct hartwood_region *const region = &map->reserved[i];
        if (region->claim != HARTWOOD_IF_MEMORY || is_memory(map, region->start, region->end))
            map->reserved[kept++] = *region;
        else
            hartwood_memmap_warn(map, "the %s is ignored: [0x%lx, 0x%lx) is not all in memory",
                                 region->name, region->start, region->end);
    }
    map->reserved_count = kept;
}

/* Takes up to *bytes from the start of the bank, not counting what is not ours. Returns the end. */
static uint64_t end_of_ours(const struct hartwood_memmap *map, struct mm_range bank,
                            uint64_t *bytes)
{
    for (size_t i = 0; i < map->reserved_count && map->reserved[i].start < bank.end; i++) {
        const struct hartwood_region *const hole = &map->reserved[i];
        if (hole->claim != HARTWOOD_NOT_OURS || hole->end <= bank.start)
            continue;
        const uint64_t before = max_size(hole->start, bank.start) - bank.start;
        if (before > *bytes)
            break;
        *bytes -= before;
        bank.start = min_size(hole->end, bank.end);
    }
    const uint64_t taken = min_size(*bytes, bank.end - bank.start);
    *bytes -= taken;
    return bank.start + taken;
}

const char *hartwood_memmap_finish(struct hartwood_memmap *map, uint64_t cap)
{
    map->usable_count = map->mappable_count = 0;
    map->capped_at = 0;
    if (map->memory_count == 0)
        return hartwood_memmap_fail(map,
                                    "no memory is described: the device tree has no enabled "
                                    "node with device_type = \"memory\" and a size in its reg; "
                                    "on some boards the boot loader fills that in");
    drop_false_claims(map);
    uint64_t left = cap != 0 ? cap : UINT64_MAX;
    for (size_t next = 0; next < map->memory_count;) {
        struct mm_range bank = next_bank(map, &next);
        if (failure(map) != NULL)
            return map->error;
        cut(map, bank, true, map->mappable, &map->mappable_count);
        const uint64_t end = end_of_ours(map, bank, &left);
        if (end < bank.end && map->capped_at == 0)
            map->capped_at = end;
        bank.end = end;
        cut(map, bank, false, map->usable, &map->usable_count);
    }
    if (map->usable_count == 0)
        return hartwood_memmap_fail(map, "no usable memory: the reservations leave no whole page%s",
                                    map->capped_at != 0 ? " under mem=" : "");
    return NULL;
}

struct mm_range *hartwood_memmap_largest(struct hartwood_memmap *map)
{
    struct mm_range *largest = map->usable;
    for (struct mm_range *range = largest; range < map->usable + map->usable_count; range++) {
        if (range->end - range->start > largest->end - largest->start)
            largest = range;
    }
    return largest;
}

bool hartwood_memmap_next_unreserved(const struct hartwood_memmap *map, uint64_t start,
                                     uint64_t end, struct mm_range *run)
{
    for (const struct mm_range *bank = map->mappable; bank < map->mappable + map->mappable_count;
         bank++) {
        const uint64_t limit = min_size(bank->end, end);
        for (uint64_t from = max_size(bank->start, start); from < limit;) {
            const struct hartwood_region *const hole =
                hartwood_memmap_reservation(map, from, limit);
            size_t found = 0;
            keep_pages(run, &found, from, hole != NULL ? hole->start : limit, bank->node);
            if (found != 0)
                return true;
            from = hole != NULL ? hole->end : limit;
        }
    }
    return false;
}

void hartwood_memmap_unreserve(struct hartwood_memmap *map, uint64_t start, const char *holder)
{
    size_t i = 0;
    while (i < map->reserved_count &&
           (map->reserved[i].start != start || !text_equal(map->reserved[i].name, holder)))
        i++;
    if (i == map->reserved_count)
        return;
    for (map->reserved_count--; i < map->reserved_count; i++)
        map->reserved[i] = map->reserved[i + 1];
}

void hartwood_memmap_print(const struct hartwood_memmap *map)
{
    for (size_t i = 0; i < map->memory_count; i++) {
        const struct hartwood_region *const region = &map->memory[i];
        sync_printf("memory [0x%lx, 0x%lx) node %u, %s from %s\n", region->start, region->end,
                    region->node, hartwood_size(region->end - region->start).text, region->name);
    }
    for (size_t i = 0; i < map->reserved_count; i++) {
        const struct hartwood_region *const region = &map->reserved[i];
        sync_printf("reserved [0x%lx, 0x%lx) %s%s\n", region->start, region->end, region->name,
                    region->no_map ? ", no-map" : "");
    }
    if (map->warning[0] != '\0')
        sync_printf("warning: %s\n", map->warning);
    if (map->capped_at != 0)
        sync_printf("unused from 0x%lx up, because of mem=\n", map->capped_at);
    for (size_t i = 0; i < map->usable_count; i++)
        sync_printf("usable [0x%lx, 0x%lx) node %u\n", map->usable[i].start, map->usable[i].end,
                    map->usable[i].node);
}
