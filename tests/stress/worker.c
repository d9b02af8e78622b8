#include "tests/stress/worker.h"

#include "kernel/lib/machine.h"
#include "sync/print.h"
#include "tests/suite/suite.h"

#define NOT_TIMED UINT64_MAX

uint64_t worker_begin_call(struct worker *worker)
{
    worker->calls++;
    const bool timed = worker->times_every_call || worker_one_in(worker, 16);
    return timed ? hartwood_nanoseconds() : NOT_TIMED;
}

void worker_end_call(struct worker *worker, uint64_t begun)
{
    if (begun == NOT_TIMED)
        return;
    const uint64_t nanoseconds = hartwood_nanoseconds() - begun;
    latency_add(&worker->latency, nanoseconds);
    worker->worst = max_size(worker->worst, nanoseconds);
}

size_t worker_pick(struct worker *worker, struct hartwood_span span)
{
    return span.least - 1 + random_size(&worker->random, span.most - span.least + 1);
}

struct block worker_adopt(struct worker *worker, enum block_kind kind, void *start, size_t bytes)
{
    worker->allocations++;
    if (start == NULL) {
        worker->failures++;
        return (struct block){0};
    }
    const uint64_t owner = (uint64_t)worker->cpu << 56 | random_next(&worker->random) >> 8;
    pattern_write(start, bytes, owner);
    return (struct block){start, owner, (uint32_t)bytes, kind};
}

struct block worker_alloc_pages(struct worker *worker, size_t pages, unsigned flags)
{
    const uint64_t begun = worker_begin_call(worker);
    const struct mm_page *const first = mm_alloc_pages(pages, flags);
    worker_end_call(worker, begun);
    void *const start = first != NULL ? mm_page_address(first) : NULL;
    return worker_adopt(worker, BLOCK_PAGES, start, pages * MM_PAGE_SIZE);
}

struct block worker_alloc_object(struct worker *worker, size_t bytes, unsigned flags)
{
    const uint64_t begun = worker_begin_call(worker);
    void *const object = mm_kmalloc(bytes, flags);
    worker_end_call(worker, begun);
    return worker_adopt(worker, BLOCK_OBJECT, object, bytes);
}

bool block_is_intact(struct block block)
{
    if (CHECK(pattern_holds(block.start, block.bytes, block.owner)))
        return true;
    sync_printf("# the %u bytes at %p, which cpu %u allocated, have changed\n",
                (unsigned)block.bytes, block.start, (unsigned)(block.owner >> 56));
    return false;
}

void worker_free(struct worker *worker, struct block block)
{
    /* A block with two owners is left alone: its second free would only hide this report. */
    if (block.kind == BLOCK_NONE || !block_is_intact(block))
        return;
    struct mm_page *const first = mm_address_to_page(block.start);
    size_t pages = block.bytes / MM_PAGE_SIZE;
    if (block.kind == BLOCK_PARTS) {
        const size_t tail = 1 + random_below(&worker->random, pages - 1);
        pages -= tail;
        mm_free_pages(page_after(first, pages), tail);
    }

    const uint64_t begun = worker_begin_call(worker);
    if (block.kind == BLOCK_PAGES || block.kind == BLOCK_PARTS)
        mm_free_pages(first, pages);
    else if (block.kind == BLOCK_SHARED)
        mm_page_put(first);
    else if (block.kind == BLOCK_NAMED)
        mm_cache_free(worker->cache, block.start);
    else
        mm_kfree(block.start);
    worker_end_call(worker, begun);
}

void worker_free_slots(struct worker *worker, struct worker *holder)
{
    for (size_t i = 0; i < holder->slot_count; i++) {
        worker_free(worker, holder->slots[i]);
        holder->slots[i] = (struct block){0};
    }
}
