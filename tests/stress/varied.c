#include "tests/stress/varied.h"

#include "sync/cpu.h"
#include "tests/suite/suite.h"

static unsigned any_zone(struct worker *worker)
{
    return MM_ZONE(random_below(&worker->random, worker->zones));
}

/* Only the mover's own pages are movable; see folios.c. */
static unsigned any_hint(struct worker *worker, size_t rarity)
{
    return (worker_one_in(worker, rarity) ? MM_RECLAIMABLE : 0) |
           (worker_one_in(worker, rarity) ? MM_TRY : 0);
}

static struct block take_pages(struct worker *worker)
{
    const size_t most = worker_one_in(worker, 64) ? 600 : worker_one_in(worker, 4) ? 16 : 2;
    size_t n = most == 600 && worker_one_in(worker, 4) ? 512 : random_size(&worker->random, most);
    if (worker->bytes_held + n * MM_PAGE_SIZE > worker->bytes_allowed)
        n = 1;
    const unsigned flags = (worker_one_in(worker, 2) ? any_zone(worker) : 0) | any_hint(worker, 8);
    const size_t align =
        worker_one_in(worker, 32) ? (size_t)2 << random_below(&worker->random, 3) : 1;
    const enum block_kind kind = n > 1 && worker_one_in(worker, 8) ? BLOCK_PARTS : BLOCK_PAGES;

    const uint64_t begun = worker_begin_call(worker);
    const struct mm_page *const first =
        align == 1 ? mm_alloc_pages(n, flags) : mm_alloc_pages_aligned(n, align, flags);
    worker_end_call(worker, begun);
    CHECK(first == NULL || mm_page_to_pfn(first) % align == 0);
    return worker_adopt(worker, kind, first != NULL ? mm_page_address(first) : NULL,
                        n * MM_PAGE_SIZE);
}

static struct block take_object(struct worker *worker)
{
    const size_t most = worker_one_in(worker, 32)  ? 20000
                        : worker_one_in(worker, 4) ? MM_PAGE_SIZE
                                                   : 256;
    const bool named = worker_one_in(worker, 8);
    const size_t bytes = named ? NAMED_BYTES : random_size(&worker->random, most);
    const unsigned flags = (worker_one_in(worker, 16) ? MM_ZERO : 0) |
                           (worker_one_in(worker, 128) ? any_zone(worker) : 0) |
                           any_hint(worker, 128);
    const size_t align = !named && worker_one_in(worker, 32) ? 64 : 1;

    const uint64_t begun = worker_begin_call(worker);
    void *const object = named        ? mm_cache_alloc(worker->cache, flags)
                         : align == 1 ? mm_kmalloc(bytes, flags)
                                      : mm_kmalloc_aligned(bytes, align, flags);
    worker_end_call(worker, begun);
    CHECK((uintptr_t)object % max_size(align, bytes > 8 ? 16 : 8) == 0);
    if (object != NULL && (flags & MM_ZERO))
        CHECK(bytes_are(object, bytes, 0));
    return worker_adopt(worker, named ? BLOCK_NAMED : BLOCK_OBJECT, object, bytes);
}

struct block take_varied(struct worker *worker)
{
    return worker_one_in(worker, 4) ? take_pages(worker) : take_object(worker);
}

static struct block resize(struct worker *worker, struct block block)
{
    const size_t bytes = random_size(&worker->random, 2 * MM_PAGE_SIZE);
    if (!block_is_intact(block))
        return (struct block){0};
    const uint64_t begun = worker_begin_call(worker);
    void *const moved = mm_krealloc(block.start, bytes, 0);
    worker_end_call(worker, begun);
    if (moved == NULL) {
        worker->failures++;
        return block;
    }
    /* As far as the old pattern does not depend on the old length. */
    const size_t kept = align_down(min_size(bytes, block.bytes), sizeof(uint64_t));
    CHECK(pattern_holds(moved, block.bytes < MM_PAGE_SIZE ? kept : min_size(kept, 8), block.owner));
    return worker_adopt(worker, BLOCK_OBJECT, moved, bytes);
}

static void step(struct worker *worker, struct block (*take)(struct worker *))
{
    struct block *const slot = &worker->slots[random_below(&worker->random, worker->slot_count)];
    worker->bytes_held -= slot->bytes;
    if (slot->kind == BLOCK_OBJECT && worker_one_in(worker, 16)) {
        *slot = resize(worker, *slot);
    } else if (slot->kind != BLOCK_NONE) {
        worker_free(worker, *slot);
        *slot = (struct block){0};
    } else if (worker->bytes_held < worker->bytes_allowed) {
        *slot = take(worker);
    }
    worker->bytes_held += slot->bytes;
}

void step_varied_pages(struct worker *worker)
{
    step(worker, take_pages);
}

void step_varied_objects(struct worker *worker)
{
    step(worker, take_object);
}

void step_varied(struct worker *worker)
{
    step(worker, take_varied);
}

void step_with_pauses(struct worker *worker)
{
    const size_t choice = random_below(&worker->random, (size_t)256 * sync_cpu_count());
    if (choice == 0) {
        mm_drain();
    } else if (choice == 1) {
        mm_drain_cpu(worker->next->cpu);
    } else if (choice == 2) {
        const struct mm_stats stats = machine_stats();
        CHECK(stats.cached_pages <= stats.free_pages);
        CHECK(stats.free_pages + stats.slab_pages <= stats.total_pages);
    } else if (choice == 3) {
        struct mm_cache *const cache = mm_cache_create("brief", 40, 0, NULL);
        if (cache != NULL)
            mm_cache_free(cache, mm_cache_alloc(cache, 0));
        CHECK(mm_cache_destroy(cache));
    }
    step_varied(worker);
}
