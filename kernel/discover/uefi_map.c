#include "kernel/discover/uefi_map.h"

#include "sync/base.h"

#define UEFI_PAGE_SHIFT 12

/* Attributes */
#define WRITE_BACK       ((uint64_t)1 << 3)
#define SPECIFIC_PURPOSE ((uint64_t)1 << 18)
#define RUNTIME          ((uint64_t)1 << 63)

/* EFI_MEMORY_DESCRIPTOR. The firmware's may be longer. */
struct descriptor {
    uint32_t type;
    uint64_t start, virtual_start, pages, attributes;
};

struct usage {
    const char *holder; /* NULL: free after ExitBootServices */
    bool ram;
    bool no_map;
};

static struct usage usage_of(const struct descriptor *descriptor)
{
    /* By EFI_MEMORY_TYPE */
    static const struct usage types[] = {
        {"UEFI reserved", true, true},
        {NULL, true, false}, /* loader code */
        {NULL, true, false}, /* loader data */
        {NULL, true, false}, /* boot services code */
        {NULL, true, false}, /* boot services data */
        {"UEFI runtime code", true, false},
        {"UEFI runtime data", true, false},
        {NULL, true, false}, /* conventional */
        {"UEFI unusable", true, true},
        {"UEFI ACPI tables", true, false},
        {"UEFI ACPI storage", true, true},
        {"UEFI device", false, true},
        {"UEFI device ports", false, true},
        {"UEFI processor code", true, true},
        {"UEFI persistent memory", false, true},
    };
    if (descriptor->type >= SYNC_COUNT_OF(types))
        return (struct usage){"UEFI unknown type", false, true};
    struct usage usage = types[descriptor->type];
    if ((descriptor->attributes & WRITE_BACK) == 0)
        return (struct usage){usage.holder != NULL ? usage.holder : "UEFI uncached", false, true};
    if (usage.holder == NULL && (descriptor->attributes & RUNTIME) != 0)
        usage.holder = "UEFI runtime";
    if (usage.holder == NULL && (descriptor->attributes & SPECIFIC_PURPOSE) != 0)
        usage.holder = "UEFI specific-purpose memory";
    return usage;
}

/* Adds [start, end) in pieces, each on the node of the tree's bank; elsewhere on node 0. */
static void add_by_node(struct hartwood_memmap *map, const struct mm_range *banks,
                        size_t bank_count, uint64_t start, uint64_t end)
{
    for (size_t i = 0; i < bank_count && banks[i].start < end && start < end; i++) {
        if (banks[i].end <= start)
            continue;
        if (start < banks[i].start) {
            hartwood_memmap_add(map, start, banks[i].start - start, 0, "UEFI");
            start = banks[i].start;
        }
        const uint64_t stop = min_size(end, banks[i].end);
        hartwood_memmap_add(map, start, stop - start, banks[i].node, "UEFI");
        start = stop;
    }
    hartwood_memmap_add(map, start, end - start, 0, "UEFI");
}

const char *hartwood_read_uefi_map(struct hartwood_memmap *map, const void *descriptors,
                                   size_t size, size_t descriptor_size)
{
    if (descriptor_size < sizeof(struct descriptor) || size % descriptor_size != 0)
        return hartwood_memmap_fail(map,
                                    "UEFI memory map: %zu bytes are no list of descriptors of "
                                    "%zu bytes (at least 40)",
                                    size, descriptor_size);

    /* The tree's banks wait in `usable`, which means nothing until hartwood_memmap_finish. */
    struct mm_range *const banks = map->usable;
    const size_t bank_count = map->memory_count;
    for (size_t i = 0; i < bank_count; i++)
        banks[i] = (struct mm_range){map->memory[i].start, map->memory[i].end, map->memory[i].node};
    map->memory_count = map->usable_count = 0;

    for (size_t i = 0; i < size / descriptor_size && map->error[0] == '\0'; i++) {
        struct descriptor entry;
        __builtin_memcpy(&entry, (const char *)descriptors + i * descriptor_size, sizeof(entry));
        if (entry.pages > (UINT64_MAX - entry.start) >> UEFI_PAGE_SHIFT)
            return hartwood_memmap_fail(map, "UEFI memory map: descriptor %zu wraps past 2^64", i);
        const uint64_t bytes = entry.pages << UEFI_PAGE_SHIFT;
        const struct usage usage = usage_of(&entry);
        if (usage.ram)
            add_by_node(map, banks, bank_count, entry.start, entry.start + bytes);
        if (usage.holder != NULL)
            hartwood_memmap_reserve(map, entry.start, bytes, usage.no_map, usage.holder);
    }
    if (map->memory_count == 0)
        hartwood_memmap_fail(map, "UEFI memory map: it describes no memory");
    return map->error[0] != '\0' ? map->error : NULL;
}
