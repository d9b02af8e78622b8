/* Hartwood's side of the loops, on the machine of bare/machine.h. */
#include "sync/print.h"
#include "tools/bench/bare/machine.h"
#include "tools/bench/linux/loops.h"

#include <hartwood/mm.h>

static uintptr_t plain_cache, reclaimable_cache;

struct bench_call loop_allocation(enum loop_kind kind, unsigned long amount)
{
    switch (kind) {
    case LOOP_KMALLOC:
    case LOOP_KMALLOC_CONSTANT:
        return BENCH_CALL(mm_kmalloc, amount, 0);
    case LOOP_KMALLOC_RECLAIMABLE:
        return BENCH_CALL(mm_kmalloc, amount, MM_RECLAIMABLE);
    case LOOP_CACHE:
        return BENCH_CALL(mm_cache_alloc, plain_cache, 0);
    case LOOP_CACHE_RECLAIMABLE:
        return BENCH_CALL(mm_cache_alloc, reclaimable_cache, MM_RECLAIMABLE);
    default:
        break;
    }
    /* Linux aligns every run to its length, so Hartwood must too. */
    const unsigned flags = kind == LOOP_PAGES_MOVABLE ? MM_MOVABLE : 0;
    const size_t pages = 1UL << amount;
    return pages == 1 ? BENCH_CALL(mm_alloc_pages, 1, flags)
                      : BENCH_CALL(mm_alloc_pages_aligned, pages, pages, flags);
}

struct bench_call loop_release(enum loop_kind kind, unsigned long amount, unsigned long held)
{
    switch (kind) {
    case LOOP_CACHE:
        return BENCH_CALL(mm_cache_free, plain_cache, held);
    case LOOP_CACHE_RECLAIMABLE:
        return BENCH_CALL(mm_cache_free, reclaimable_cache, held);
    case LOOP_PAGES:
    case LOOP_PAGES_MOVABLE:
        return BENCH_CALL(mm_free_pages, held, 1UL << amount);
    default:
        return BENCH_CALL(mm_kfree, held);
    }
}

struct bench_call loop_batch_allocation(const unsigned long *slots, unsigned long count)
{
    return BENCH_CALL(mm_alloc_page_batch, (uintptr_t)slots, count, 0);
}

struct bench_call loop_batch_release(const unsigned long *slots, unsigned long count)
{
    return BENCH_CALL(mm_free_page_batch, (uintptr_t)slots, count);
}

void loop_sample(const char *loop, const char *column, unsigned long value)
{
    sync_printf("sample linux/%s/hartwood %s %lu\n", loop, column, value);
}

static const char *run(void)
{
    const char *const refusal =
        bare_start_allocator(bare_free_start(), BARE_RAM_START + BARE_RAM_BYTES);
    if (refusal != NULL)
        return refusal;
    plain_cache = (uintptr_t)mm_cache_create("plain", LOOP_CACHE_BYTES, 0, NULL);
    reclaimable_cache = (uintptr_t)mm_cache_create("reclaimable", LOOP_CACHE_BYTES, 0, NULL);
    if (plain_cache == 0 || reclaimable_cache == 0)
        return "a cache could not be made";
    const char *const failure = loops_run();
    return failure != NULL || mm_check() ? failure : "mm_check found damage";
}

void bare_main(void)
{
    const char *const failure = run();
    if (failure != NULL)
        sync_panic("%s", failure);
}
