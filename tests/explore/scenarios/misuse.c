/* Double frees that race. The allocator must panic before the ledger sees a second owner. */
#include "sync/barrier.h"
#include "tests/explore/scenario.h"

#include <string.h>

#define SIZE 1024

enum kind {
    PAGE,
    CACHED_RUN,
    UNCACHED_RUN,
    OBJECT,
    NAMED_OBJECT,
    LARGE_OBJECT,
    KINDS,
};

static enum kind kind;
static struct mm_cache *cache;
static void *victim;
static struct sync_barrier all_freed;

static size_t run_length(void)
{
    return kind == PAGE ? 1 : kind == CACHED_RUN ? 2 : 3;
}

static struct holding *try_one(void)
{
    if (kind == NAMED_OBJECT)
        return try_from(cache, SIZE);
    if (kind == OBJECT || kind == LARGE_OBJECT)
        return try_object(kind == OBJECT ? SIZE : 4 * MM_PAGE_SIZE, 0);
    return try_pages(run_length(), 0);
}

static void free_victim(void)
{
    if (kind == NAMED_OBJECT)
        mm_cache_free(cache, victim);
    else if (kind == OBJECT || kind == LARGE_OBJECT)
        mm_kfree(victim);
    else
        mm_free_pages(mm_address_to_page(victim), run_length());
}

static void prepare_misuse(void)
{
    cache = mm_cache_create("victims", SIZE, 0, NULL);
    REQUIRE(cache != NULL);
    sync_barrier_init(&all_freed, 2);
}

/* Both CPUs have used the kind, so that their frees take the fast path where there is one. */
static void choose_victim(void)
{
    kind = (enum kind)schedule_choose(KINDS);
    try_one(); /* keeps the victim's slab alive */
    victim = let_go(try_one());
    for (unsigned cpu = 0; cpu < 2; cpu++) {
        cpus_act_as(cpu);
        give_back(try_one());
        try_one();
    }
}

/* If the victim is listed twice, this comes across both entries. */
static void use_up_caches(void)
{
    for (unsigned round = 0; round < 2; round++) {
        for (unsigned cpu = 0; cpu < 2; cpu++) {
            cpus_act_as(cpu);
            for (unsigned i = 0; i < 12; i++)
                try_one();
        }
        mm_drain();
    }
}

/*
 * Two CPUs free the victim at once, and then allocate at once. CPU 1 may pass its copy on first,
 * except for a single page on weak memory: that is a known gap, which docs/exploring.md describes.
 */
static void run_double_free(unsigned cpu)
{
    free_victim();
    if (cpu == 1 && !(kind == PAGE && memory_is_weak) && schedule_choose(2) != 0)
        mm_drain_cpu(1);
    sync_barrier_wait(&all_freed); /* a stale free after it is handed out again is beyond help */
    try_one();
}

const struct scenario double_free = {
    .name = "double-free",
    .cpus = 2,
    .pages = 128,
    .cached_pages = 8,
    .is_misuse = true,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_misuse,
    .choose = choose_victim,
    .run = run_double_free,
    .verify = use_up_caches,
};

/*
 * CPU 0 frees the victim twice, and may clear it in between. Meanwhile CPU 1 pauses the allocator,
 * to check it or to take the caches back.
 */

static bool clears, checks;

static void choose_second_free(void)
{
    choose_victim();
    clears = schedule_choose(2) != 0;
    checks = schedule_choose(2) != 0;
}

static void run_second_free(unsigned cpu)
{
    if (cpu == 0) {
        free_victim();
        if (clears)
            memset(victim, 0, SIZE);
        free_victim();
    } else if (checks) {
        (void)mm_check();
    } else {
        mm_drain();
    }
}

const struct scenario second_free = {
    .name = "second-free",
    .cpus = 2,
    .pages = 128,
    .cached_pages = 8,
    .is_misuse = true,
    .preemptions = 1,
    .prepare = prepare_misuse,
    .choose = choose_second_free,
    .run = run_second_free,
    .verify = use_up_caches,
};
