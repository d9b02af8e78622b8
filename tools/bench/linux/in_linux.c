/* Linux's side of the loops. They run at the end of its boot, and the machine then stops. */
#include "tools/bench/linux/loops.h"

#include <linux/gfp.h>
#include <linux/init.h>
#include <linux/mm.h>
#include <linux/printk.h>
#include <linux/slab.h>

static uintptr_t plain_cache, reclaimable_cache;

/* Each is the function that Linux's inline wrapper, such as kmalloc or alloc_pages, comes down to.
 */
struct bench_call loop_allocation(enum loop_kind kind, unsigned long amount)
{
    switch (kind) {
    case LOOP_KMALLOC:
        return BENCH_CALL(__kmalloc_noprof, amount, GFP_KERNEL);
    case LOOP_KMALLOC_CONSTANT:
        return BENCH_CALL(
            __kmalloc_cache_noprof,
            (uintptr_t)kmalloc_caches[KMALLOC_NORMAL][kmalloc_index(LOOP_CONSTANT_BYTES)],
            GFP_KERNEL, amount);
    case LOOP_KMALLOC_RECLAIMABLE:
        return BENCH_CALL(__kmalloc_noprof, amount, GFP_KERNEL | __GFP_RECLAIMABLE);
    case LOOP_CACHE:
        return BENCH_CALL(kmem_cache_alloc_noprof, plain_cache, GFP_KERNEL);
    case LOOP_CACHE_RECLAIMABLE:
        return BENCH_CALL(kmem_cache_alloc_noprof, reclaimable_cache, GFP_KERNEL);
    case LOOP_PAGES:
        return BENCH_CALL(__alloc_pages_noprof, GFP_KERNEL, amount);
    default:
        return BENCH_CALL(__alloc_pages_noprof, GFP_KERNEL | __GFP_MOVABLE, amount);
    }
}

struct bench_call loop_release(enum loop_kind kind, unsigned long amount, unsigned long held)
{
    switch (kind) {
    case LOOP_CACHE:
        return BENCH_CALL(kmem_cache_free, plain_cache, held);
    case LOOP_CACHE_RECLAIMABLE:
        return BENCH_CALL(kmem_cache_free, reclaimable_cache, held);
    case LOOP_PAGES:
    case LOOP_PAGES_MOVABLE:
        return BENCH_CALL(__free_pages, held, amount);
    default:
        return BENCH_CALL(kfree, held);
    }
}

struct bench_call loop_batch_allocation(const unsigned long *slots, unsigned long count)
{
    return BENCH_CALL(alloc_pages_bulk_noprof, GFP_KERNEL, 0, 0, count, 0, (uintptr_t)slots);
}

struct bench_call loop_batch_release(const unsigned long *slots, unsigned long count)
{
    return BENCH_CALL(release_pages, (uintptr_t)slots, count);
}

void loop_sample(const char *loop, const char *column, unsigned long value)
{
    pr_info("sample linux/%s/linux %s %lu\n", loop, column, value);
}

static uintptr_t make_cache(const char *name, slab_flags_t flags)
{
    return (uintptr_t)kmem_cache_create(name, LOOP_CACHE_BYTES, 0,
                                        flags | SLAB_NO_MERGE | SLAB_PANIC, NULL);
}

static int __init run(void)
{
    plain_cache = make_cache("plain", 0);
    reclaimable_cache = make_cache("reclaimable", SLAB_RECLAIM_ACCOUNT);
    const char *const failure = loops_run();
    panic("loops: %s", failure != NULL ? failure : "finished"); /* with panic=-1, it ends QEMU */
}
late_initcall_sync(run);
