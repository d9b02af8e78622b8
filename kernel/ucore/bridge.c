/*
 * Hartwood's half of the ucore adapter. ucore announces its ranges one by one, and mm_init wants
 * them all at once, so they are collected here until the first call that needs the allocator.
 */
#include <hartwood/mm.h>
#include <hartwood/port.h>
#include <hartwood/setup.h>
#include <hartwood/stats.h>

#define MAX_RANGES 64

struct hartwood_cpu_area hartwood_ucore_cpu;

/* Written only while the kernel boots. */
static struct mm_range ranges[MAX_RANGES];
static struct mm_zone_share zone = {MM_BUDDY, 100};
static struct mm_config config = {
    .ranges = ranges,
    .cpu_areas = &hartwood_ucore_cpu,
    .cpus = 1,
    .zones = &zone,
    .zone_count = 1,
    .no_page_caches = true, /* placement is exactly the policy's */
};
static bool started;

static size_t plain_pages; /* held through alloc_pages; guarded by turning interrupts off */

static void start(void)
{
    if (started)
        return;
    const char *const problem = mm_init(&config);
    if (problem != NULL)
        hartwood_port_panic(problem);
    started = true;
    plain_pages = 0;
}

void hartwood_bridge_init(enum hartwood_bridge_policy policy)
{
    zone.policy = policy == HARTWOOD_BUDDY       ? MM_BUDDY
                  : policy == HARTWOOD_FIRST_FIT ? MM_FIRST_FIT
                                                 : MM_BEST_FIT;
    config.range_count = 0;
    started = false;
}

void hartwood_bridge_add(unsigned long frame, unsigned long n, unsigned long direct_map_offset)
{
    if (started) {
        struct mm_stats stats;
        mm_drain();
        mm_get_stats(&stats);
        if (stats.free_pages != stats.total_pages)
            hartwood_port_panic("init_memmap: memory cannot be added while some is allocated");
        started = false;
    }
    if (config.range_count == MAX_RANGES)
        hartwood_port_panic("init_memmap: more than 64 ranges");

    const struct mm_range range = {frame << MM_PAGE_SHIFT, (frame + n) << MM_PAGE_SHIFT, 0};
    size_t slot = config.range_count++;
    for (; slot > 0 && ranges[slot - 1].start > range.start; slot--)
        ranges[slot] = ranges[slot - 1];
    ranges[slot] = range;
    config.direct_map_offset = direct_map_offset;
}

static void count_plain_pages(size_t taken, size_t given)
{
    const unsigned long saved = hartwood_port_irq_save();
    plain_pages += taken - given;
    hartwood_port_irq_restore(saved);
}

unsigned long hartwood_bridge_alloc(unsigned long n)
{
    start();
    const struct mm_page *const page = mm_alloc_pages(n, 0);
    if (page == NULL)
        return HARTWOOD_NO_FRAME;
    count_plain_pages(n, 0);
    return mm_page_to_pfn(page);
}

void hartwood_bridge_free(unsigned long frame, unsigned long n)
{
    start();
    struct mm_page *const page = mm_pfn_to_page(frame);
    if (page == NULL)
        hartwood_port_panic("free_pages: the page is in no range that init_memmap was given");
    mm_free_pages(page, n);
    count_plain_pages(0, n);
}

unsigned long hartwood_bridge_free_count(void)
{
    if (config.range_count == 0)
        return 0;
    start();
    mm_drain(); /* the labs assert that a kmalloc and its kfree leave the count as it was */
    return mm_nr_free_pages();
}

void *hartwood_bridge_kmalloc(unsigned long size)
{
    start();
    return mm_kmalloc(size, 0);
}

void hartwood_bridge_kfree(void *object)
{
    start();
    mm_kfree(object);
}

unsigned long hartwood_bridge_allocated_bytes(void)
{
    if (!started)
        return 0;
    const unsigned long saved = hartwood_port_irq_save();
    mm_drain();
    struct mm_stats all;
    mm_get_stats(&all);
    /* Large objects hold the pages that nothing else accounts for. */
    size_t bytes = (all.total_pages - all.free_pages - all.slab_pages - plain_pages) * MM_PAGE_SIZE;
    struct mm_cache_stats cache;
    for (unsigned i = 0; mm_get_cache_stats(i, &cache); i++)
        bytes += cache.live_objects * cache.object_size;
    hartwood_port_irq_restore(saved);
    return bytes;
}

int hartwood_bridge_check(void)
{
    start();
    mm_drain();
    return mm_check();
}
