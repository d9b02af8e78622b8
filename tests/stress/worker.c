#include "tests/stress/worker.h"

#include "kernel/lib/machine.h"
#include "sync/print.h"
#include "tests/suite/suite.h"

#define NOT_TIMED UINT64_MAX

static bool one_in(struct worker *worker, size_t n)
{
    return random_below(&worker->random, n) == 0;
}

uint64_t worker_begin_call(struct worker *worker)
{
    worker->operations++;
    return one_in(worker, 16) ? hartwood_nanoseconds() : NOT_TIMED;
}

void worker_end_call(struct worker *worker, uint64_t begun)
{
    if (begun != NOT_TIMED)
        latency_add(&worker->latency, hartwood_nanoseconds() - begun);
}

static struct block claim(struct worker *worker, enum block_kind kind, void *start, size_t bytes)
{
    if (start == NULL)
        return (struct block){0};
    const uint64_t owner = (uint64_t)worker->cpu << 56 | random_next(&worker->random) >> 8;
    pattern_write(start, bytes, owner);
    return (struct block){start, owner, (uint32_t)bytes, kind};
}

static bool is_intact(struct block block)
{
    if (CHECK(pattern_holds(block.start, block.bytes, block.owner)))
        return true;
    sync_printf("# the %u bytes at %p, which cpu %u allocated, have changed\n",
                (unsigned)block.bytes, block.start, (unsigned)(block.owner >> 56));
    return false;
}

static unsigned any_zone(struct worker *worker)
{
    return MM_ZONE(random_below(&worker->random, worker->zones));
}

/* Only the mover's own pages are movable; see moves.c. */
static unsigned any_hint(struct worker *worker, size_t rarity)
{
    return (one_in(worker, rarity) ? MM_RECLAIMABLE : 0) | (one_in(worker, rarity) ? MM_TRY : 0);
}

static struct block take_pages(struct worker *worker)
{
    const size_t most = one_in(worker, 64) ? 600 : one_in(worker, 4) ? 16 : 2;
    size_t n = most == 600 && one_in(worker, 4) ? 512 : random_size(&worker->random, most);
    if (worker->bytes_held + n * MM_PAGE_SIZE > worker->bytes_allowed)
        n = 1;
    const unsigned flags = (one_in(worker, 2) ? any_zone(worker) : 0) | any_hint(worker, 8);
    const size_t align = one_in(worker, 32) ? (size_t)2 << random_below(&worker->random, 3) : 1;

    const uint64_t begun = worker_begin_call(worker);
    const struct mm_page *const first =
        align == 1 ? mm_alloc_pages(n, flags) : mm_alloc_pages_aligned(n, align, flags);
    worker_end_call(worker, begun);
    if (first == NULL)
        return (struct block){0};
    CHECK(mm_page_to_pfn(first) % align == 0);
    return claim(worker, BLOCK_PAGES, mm_page_address(first), n * MM_PAGE_SIZE);
}

static struct block take_object(struct worker *worker)
{
    const size_t most = one_in(worker, 32) ? 20000 : one_in(worker, 4) ? MM_PAGE_SIZE : 256;
    const bool named = one_in(worker, 8);
    const size_t bytes = named ? NAMED_BYTES : random_size(&worker->random, most);
    const unsigned flags = (one_in(worker, 16) ? MM_ZERO : 0) |
                           (one_in(worker, 128) ? any_zone(worker) : 0) | any_hint(worker, 128);
    const size_t align = !named && one_in(worker, 32) ? 64 : 1;

    const uint64_t begun = worker_begin_call(worker);
    void *const object = named        ? mm_cache_alloc(worker->cache, flags)
                         : align == 1 ? mm_kmalloc(bytes, flags)
                                      : mm_kmalloc_aligned(bytes, align, flags);
    worker_end_call(worker, begun);
    CHECK((uintptr_t)object % max_size(align, bytes > 8 ? 16 : 8) == 0);
    if (object != NULL && (flags & MM_ZERO))
        CHECK(bytes_are(object, bytes, 0));
    return claim(worker, named ? BLOCK_NAMED : BLOCK_OBJECT, object, bytes);
}

static void release(struct worker *worker, struct block block)
{
    /* A block with two owners is left alone: its second free would only hide this report. */
    if (block.kind == BLOCK_NONE || !is_intact(block))
        return;
    struct mm_page *const first = mm_address_to_page(block.start);
    size_t pages = block.bytes / MM_PAGE_SIZE;
    if (block.kind == BLOCK_PAGES && pages > 1 && one_in(worker, 8)) {
        const size_t tail = 1 + random_below(&worker->random, pages - 1);
        pages -= tail;
        mm_free_pages(page_after(first, pages), tail);
    }

    const uint64_t begun = worker_begin_call(worker);
    if (block.kind == BLOCK_PAGES)
        mm_free_pages(first, pages);
    else if (block.kind == BLOCK_SHARED)
        mm_page_put(first);
    else if (block.kind == BLOCK_NAMED)
        mm_cache_free(worker->cache, block.start);
    else
        mm_kfree(block.start);
    worker_end_call(worker, begun);
}

static struct block resize(struct worker *worker, struct block block)
{
    const size_t bytes = random_size(&worker->random, 2 * MM_PAGE_SIZE);
    if (!is_intact(block))
        return (struct block){0};
    worker->operations++;
    void *const moved = mm_krealloc(block.start, bytes, 0);
    if (moved == NULL)
        return block;
    /* As far as the old pattern does not depend on the old length. */
    const size_t kept = align_down(min_size(bytes, block.bytes), sizeof(uint64_t));
    CHECK(pattern_holds(moved, block.bytes < MM_PAGE_SIZE ? kept : min_size(kept, 8), block.owner));
    return claim(worker, BLOCK_OBJECT, moved, bytes);
}

static void step(struct worker *worker, struct block (*take)(struct worker *))
{
    struct block *const slot = &worker->slots[random_below(&worker->random, WORKER_SLOTS)];
    worker->bytes_held -= slot->bytes;
    if (slot->kind == BLOCK_OBJECT && one_in(worker, 16)) {
        *slot = resize(worker, *slot);
    } else if (slot->kind != BLOCK_NONE) {
        release(worker, *slot);
        *slot = (struct block){0};
    } else if (worker->bytes_held < worker->bytes_allowed) {
        *slot = take(worker);
    }
    worker->bytes_held += slot->bytes;
}

void step_pages(struct worker *worker)
{
    step(worker, take_pages);
}

void step_objects(struct worker *worker)
{
    step(worker, take_object);
}

void step_mixed(struct worker *worker)
{
    step(worker, one_in(worker, 4) ? take_pages : take_object);
}

static bool receive(struct worker *worker)
{
    const uint32_t received = sync_load(&worker->received);
    if (sync_load_acquire(&worker->sent) == received) /* pairs with the release in send */
        return false;
    const struct block block = worker->inbox[received % INBOX_SLOTS];
    sync_store_release(&worker->received, received + 1);
    release(worker, block);
    return true;
}

static bool send(struct worker *worker)
{
    struct worker *const to = worker->next;
    const uint32_t sent = sync_load(&to->sent);
    /* Pairs with the release in receive. What is on its way is reckoned at a page a block. */
    const uint32_t waiting = sent - sync_load_acquire(&to->received);
    if (waiting >= min_size(INBOX_SLOTS, 1 + worker->bytes_allowed / MM_PAGE_SIZE / 2))
        return false;

    struct block block = one_in(worker, 4) ? take_pages(worker) : take_object(worker);
    const bool share = block.kind == BLOCK_PAGES && block.bytes == MM_PAGE_SIZE && sent % 2 == 0;
    if (share) {
        block.kind = BLOCK_SHARED;
        mm_page_get(mm_address_to_page(block.start));
    }
    to->inbox[sent % INBOX_SLOTS] = block;
    sync_store_release(&to->sent, sent + 1);
    worker->handed_over += block.kind != BLOCK_NONE;
    if (share)
        release(worker, block); /* races with the receiver for the last reference */
    return true;
}

void step_hand_over(struct worker *worker)
{
    const bool received = receive(worker), sent = send(worker);
    /* With more CPUs than host cores, the neighbours may not be running. This lets them. */
    for (unsigned long spins = 0; !received && !sent && spins < 1100; spins++) {
        if (sync_load(&worker->sent) != sync_load(&worker->received))
            break;
        hartwood_port_relax(spins);
    }
}

void worker_free_all(struct worker *worker)
{
    for (size_t i = 0; i < WORKER_SLOTS; i++) {
        release(worker, worker->slots[i]);
        worker->slots[i] = (struct block){0};
    }
    worker->bytes_held = 0;
    while (receive(worker)) {
    }
}
