/* hard-cases NAME: where a check could miss a mistake, or report one that nobody made. */
#include "mm/objects/seal.h"
#include "sync/barrier.h"
#include "sync/print.h"

#include <hartwood/sim.h>

#include <stdio.h>
#include <string.h>

#define CPUS 3

static struct sync_barrier meeting;
static struct sync_u32 checked;
static void *shared;
static size_t shared_pages; /* 0 if `shared` is an object */

/* CPU 0 checks, while the others ask the size of one object and resize their own. */
static void check_or_ask(unsigned cpu, void *unused)
{
    (void)unused;
    sync_barrier_wait(&meeting);
    if (cpu == 0) {
        for (int round = 0; round < 200; round++)
            (void)mm_check();
        sync_store(&checked, 1);
    }
    while (sync_load(&checked) == 0) {
        size_t sizes = 0;
        for (int i = 0; i < 100; i++)
            sizes += mm_ksize(shared);
        mm_kfree(mm_krealloc(mm_kmalloc(sizes / 100, 0), 8, 0));
    }
}

static void sizes_during_checks(void)
{
    shared = mm_kmalloc(64, 0);
    sim_run(check_or_ask, NULL);
}

static void free_together(unsigned cpu, void *unused)
{
    (void)unused;
    if (cpu == 2)
        return;
    sync_barrier_wait(&meeting);
    if (shared_pages != 0)
        mm_free_pages(shared, shared_pages);
    else
        mm_kfree(shared);
}

static void free_at_once(void *memory, size_t pages)
{
    shared = memory;
    shared_pages = pages;
    sync_barrier_init(&meeting, 2);
    sim_run(free_together, NULL);
}

static void page_at_once(void)
{
    free_at_once(mm_alloc_pages(1, 0), 1);
}

static void run_at_once(void)
{
    free_at_once(mm_alloc_pages_aligned(64, 64, 0), 64);
}

static void object_at_once(void)
{
    free_at_once(mm_kmalloc(64, 0), 0);
}

static void large_at_once(void)
{
    free_at_once(mm_kmalloc(12000, 0), 0);
}

/* A live object whose bytes are those of a free one, with free neighbours in both places. */
static void data_like_a_free_mark(void)
{
    struct mm_cache *const cache = mm_cache_create("widget", 64, 0, NULL);
    uint64_t *const object = mm_cache_alloc(cache, 0);
    mm_drain();
    *object = mm_seal(object, mm_key_of(MM_SLAB_END));
    mm_cache_free(cache, object);

    uint64_t *const second = mm_cache_alloc(cache, 0);
    mm_cache_free(cache, mm_cache_alloc(cache, 0));
    *second = mm_seal(second, mm_cpu_key(mm_this_cpu()));
    mm_cache_free(cache, second);
    (void)mm_cache_destroy(cache);
}

/* The write misses the red zone and the poison, and hits only the mark. */
static void mark_of_a_cached_object(void)
{
    struct mm_cache *const cache = mm_cache_create("widget", 64, 0, NULL);
    char *const object = mm_cache_alloc(cache, 0);
    mm_cache_free(cache, object);
    *mm_header_at(object, cache->header_offset) = 0;
    for (unsigned i = 0; i <= MM_QUARANTINE_LENGTH; i++)
        mm_cache_free(cache, mm_cache_alloc(cache, 0));
}

static void leaks_of_many_kinds(void)
{
    for (int i = 0; i < 70; i++)
        (void)mm_cache_alloc(mm_cache_create("widget", 10, 0, NULL), 0);
    printf("%zu in all\n", mm_report_leaks());
}

/* Leaving the gate here would let a pause see a slab half made. */
static void construct_with_null_free(void *object)
{
    (void)object;
    mm_kfree(NULL);
    if (sync_load64(&sync_this_cpu()->inside) == 0)
        sync_panic("mm_kfree(NULL) left the gate");
}

static void null_free_in_a_constructor(void)
{
    (void)mm_cache_alloc(mm_cache_create("widget", 64, 0, construct_with_null_free), 0);
}

static const struct {
    const char *name;
    void (*run)(void);
} cases[] = {
    {"sizes-during-checks", sizes_during_checks},
    {"page-at-once", page_at_once},
    {"run-at-once", run_at_once},
    {"object-at-once", object_at_once},
    {"large-at-once", large_at_once},
    {"data-like-a-free-mark", data_like_a_free_mark},
    {"mark-of-a-cached-object", mark_of_a_cached_object},
    {"leaks-of-many-kinds", leaks_of_many_kinds},
    {"null-free-in-a-constructor", null_free_in_a_constructor},
};

int main(int argc, char **argv)
{
    for (size_t i = 0; argc == 2 && i < SYNC_COUNT_OF(cases); i++) {
        if (strcmp(argv[1], cases[i].name) != 0)
            continue;
        if (sim_start(&(struct sim_config){.mem_bytes = 4 << 20, .cpus = CPUS}) != 0)
            return 2;
        sync_barrier_init(&meeting, CPUS);
        cases[i].run();
        return !mm_check();
    }
    fputs("usage: hard-cases NAME\n", stderr);
    return 2;
}
