#include "tests/host/own_machine.h"

#include "host-sim/lib/sim_private.h"
#include "sync/cpu.h"

#include <stdlib.h>
#include <sys/mman.h>

static char *memory; /* the frame OWN_FIRST */
static const char *running_options = "";

void require_failed(const char *text, const char *file, int line)
{
    fprintf(stderr, "%s:%d: with \"%s\", this does not hold: %s\n", file, line, running_options,
            text);
    _Exit(1);
}

struct mm_range frame_range(uint64_t first_pfn, uint64_t pages, unsigned node)
{
    return (struct mm_range){first_pfn * MM_PAGE_SIZE, (first_pfn + pages) * MM_PAGE_SIZE, node};
}

static void plug_in(struct mm_range range)
{
    const uint64_t start = align_up(range.start, MM_PAGE_SIZE);
    REQUIRE(mprotect(memory + (start - OWN_FIRST * MM_PAGE_SIZE),
                     align_down(range.end, MM_PAGE_SIZE) - start, PROT_READ | PROT_WRITE) == 0);
}

/* The simulator lends its threads, and its allocator makes way for this one. */
void own_start(struct mm_config config, const char *options)
{
    running_options = options;
    if (memory == NULL)
        REQUIRE(sim_start(&(struct sim_config){.mem_bytes = 1 << 20, .cpus = OWN_CPUS}) == 0);
    else
        munmap(memory, OWN_FRAMES * MM_PAGE_SIZE);
    memory = mmap(NULL, OWN_FRAMES * MM_PAGE_SIZE, PROT_NONE,
                  MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    REQUIRE(memory != MAP_FAILED);
    for (size_t i = 0; i < config.range_count; i++)
        plug_in(config.ranges[i]);

    struct hartwood_options parsed = {0};
    char error[256];
    REQUIRE(hartwood_parse_options(&parsed, options, HARTWOOD_ON_HOST, error, sizeof(error)));
    config.zones = parsed.zones;
    config.zone_count = parsed.zone_count;
    config.no_page_caches = parsed.no_page_caches;
    config.direct_map_offset = (uintptr_t)memory - OWN_FIRST * MM_PAGE_SIZE;
    config.cpu_areas = (struct hartwood_cpu_area *)sync_cpu_of(0);
    config.cpus = OWN_CPUS;
    REQUIRE(mm_init(&config) == NULL);
}

void own_add_unchecked(struct mm_range range)
{
    plug_in(range);
    const char *const error = mm_add_memory(&range);
    if (error != NULL)
        require_failed(error, __FILE__, __LINE__);
}

size_t own_add(struct mm_range range)
{
    const struct mm_stats before = own_stats();
    own_add_unchecked(range);
    const struct mm_stats after = own_stats();
    const size_t gained = after.total_pages - before.total_pages;
    REQUIRE(gained != 0 && after.free_pages == before.free_pages + gained);
    REQUIRE(gained * MM_PAGE_SIZE + (after.metadata_bytes - before.metadata_bytes) ==
            align_down(range.end, MM_PAGE_SIZE) - align_up(range.start, MM_PAGE_SIZE));
    return gained;
}

struct mm_stats own_stats(void)
{
    struct mm_stats stats;
    mm_get_stats(&stats);
    return stats;
}

uint64_t pfn_of_address(const void *address)
{
    REQUIRE(address != NULL);
    return mm_page_to_pfn(mm_address_to_page(address));
}

void own_use_every_page(void)
{
    static struct mm_page *pages[OWN_FRAMES];
    const size_t count = mm_alloc_page_batch(pages, OWN_FRAMES, 0);
    REQUIRE(count == own_stats().total_pages && mm_check());
    for (size_t i = 0; i < count; i++) {
        const uint64_t pfn = mm_page_to_pfn(pages[i]);
        REQUIRE(mm_page_address(pages[i]) == memory + (pfn - OWN_FIRST) * MM_PAGE_SIZE);
        REQUIRE(mm_pfn_to_page(pfn) == pages[i] && mm_page_owner(pages[i]) == 0);
        mm_page_set_owner(pages[i], 1);
    }
    mm_free_page_batch(pages, count);
    mm_drain();
    REQUIRE(mm_nr_free_pages() == count && mm_check());
}
