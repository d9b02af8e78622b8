/*
 * two-owners MISTAKE MEMORY SEED: commits one mistake with a page, a kmalloc object or an object of
 * a named cache, and then takes all memory on every CPU. It ends in a panic, or with status 0 if
 * the mistake did no harm, or with status 3 as soon as one byte has two owners.
 */
#include "host-sim/lib/sim_private.h"
#include "kernel/lib/random.h"
#include "mm/objects/cache.h"
#include "sync/barrier.h"

#include <stdlib.h>
#include <string.h>

#define CPUS         2
#define MEMORY_BYTES ((size_t)4 << 20)
#define GRAIN        16
#define SLOTS        1500
#define TWO_OWNERS   3

enum memory {
    PAGE,
    KMALLOC,
    NAMED,
};

static enum memory memory;
static struct mm_cache *cache;
static size_t object_bytes;
static uint64_t random_state;
static bool owned[MEMORY_BYTES / GRAIN]; /* only one CPU at a time uses it */
static void *victim;
static struct sync_barrier meeting;

static size_t random_below(size_t limit)
{
    return hartwood_random(&random_state) % limit;
}

static bool *owned_at(const void *address)
{
    return &owned[(uintptr_t)address % MEMORY_BYTES / GRAIN];
}

static size_t bytes_of(enum memory kind)
{
    return kind == PAGE ? MM_PAGE_SIZE : object_bytes;
}

static void *take(enum memory kind)
{
    const struct mm_page *const page = kind == PAGE ? mm_alloc_pages(1, 0) : NULL;
    void *const address = kind == KMALLOC ? mm_kmalloc(object_bytes, 0)
                          : kind == NAMED ? mm_cache_alloc(cache, 0)
                          : page != NULL  ? mm_page_address(page)
                                          : NULL;
    for (size_t i = 0; address != NULL && i < bytes_of(kind) / GRAIN; i++) {
        if (owned_at(address)[i]) {
            printf("%p has two owners\n", address);
            exit(TWO_OWNERS);
        }
        owned_at(address)[i] = true;
    }
    return address;
}

static void call_free(void *address)
{
    if (memory == PAGE)
        mm_free_pages(mm_address_to_page(address), 1);
    else if (memory == KMALLOC)
        mm_kfree(address);
    else
        mm_cache_free(cache, address);
}

static void disown(const void *address)
{
    memset(owned_at(address), false, bytes_of(memory) / GRAIN);
}

static void give(void *address)
{
    disown(address);
    call_free(address);
}

/* Ordinary work on both CPUs in turn, in bursts that overflow their caches, with some drains. */
static void churn(void **slots, unsigned bursts, bool allocates)
{
    while (bursts-- != 0) {
        sim_act_as((unsigned)random_below(CPUS));
        const size_t count = memory == PAGE ? SLOTS / 3 : SLOTS;
        const bool frees = !allocates || random_below(2) == 0;
        for (size_t left = random_below(count), i = random_below(count); left != 0;
             left--, i = (i + 1) % count) {
            if (frees && slots[i] != NULL)
                give(slots[i]);
            if (frees || slots[i] == NULL)
                slots[i] = frees ? NULL : take(memory);
        }
        if (random_below(8) == 0)
            mm_drain();
    }
}

static bool is_in_a_slab(const void *address)
{
    return mm_page_use(mm_address_to_page(address)) >= MM_USE_NAMED;
}

/* The victim is freed, and wanders through the caches, before `wipe` bytes of it are cleared. */
static void free_and_wipe(size_t offset, size_t wipe, bool frees_again)
{
    static void *slots[SLOTS];
    churn(slots, 6, true);
    victim = take(memory);
    give(victim);
    churn(slots, (unsigned)random_below(3), false);
    if (memory == PAGE || is_in_a_slab(victim)) /* else it might be anything by now */
        memset((char *)victim + offset, 0, memory != PAGE ? wipe : 0);
    sim_act_as((unsigned)random_below(CPUS));
    if (frees_again)
        call_free(victim);
    churn(slots, (unsigned)random_below(6), random_below(2) == 0);
    sim_act_as(0);
}

static void plain(void)
{
    free_and_wipe(0, 0, true);
}

static void cleared(void)
{
    free_and_wipe(0, sizeof(uint64_t), true);
}

static void zeroed_link(void)
{
    free_and_wipe(random_below(2) * sizeof(uint32_t), sizeof(uint32_t), false);
}

static void free_together(unsigned cpu, void *unused)
{
    (void)cpu, (void)unused;
    sync_barrier_wait(&meeting);
    call_free(victim);
}

/* CPU 1's free waits at its gate, or meets the check's changes, or comes just after. */
static void free_around_check(unsigned cpu, void *unused)
{
    (void)unused;
    sync_barrier_wait(&meeting);
    if (cpu == 0)
        (void)mm_check();
    else
        for (size_t spins = random_below(20000); spins != 0; spins--)
            (void)sync_load(&meeting.round);
    call_free(victim);
}

static void race(void (*job)(unsigned cpu, void *unused))
{
    for (unsigned cpu = CPUS; cpu-- != 0;) { /* so that both frees can be hits */
        sim_act_as(cpu);
        give(take(memory));
    }
    victim = take(memory);
    disown(victim);
    sim_run(job, NULL);
}

static void racing(void)
{
    race(free_together);
}

static void during_check(void)
{
    race(free_around_check);
}

/* No mistake, but a ledger that forgets a free: this must be seen as two owners. */
static void control(void)
{
    call_free(take(memory));
}

static void take_everything(void)
{
    const enum memory kinds[] = {memory, PAGE};
    for (size_t i = random_below(2), rounds = 0; rounds < 2; rounds++, i ^= 1) {
        for (unsigned cpu = 0, failures = 0; failures < CPUS; cpu = (cpu + 1) % CPUS) {
            sim_act_as(cpu);
            failures += take(kinds[i]) == NULL;
        }
    }
}

int main(int argc, char **argv)
{
    static const char *const memories[] = {"page", "kmalloc", "named"};
    static const struct {
        const char *name;
        void (*commit)(void);
    } mistakes[] = {
        {"plain", plain},   {"cleared", cleared},           {"zeroed-link", zeroed_link},
        {"racing", racing}, {"during-check", during_check}, {"control", control}};
    for (size_t i = 0; argc == 4 && i < SYNC_COUNT_OF(mistakes) * SYNC_COUNT_OF(memories); i++) {
        memory = (enum memory)(i % SYNC_COUNT_OF(memories));
        if (strcmp(argv[1], mistakes[i / SYNC_COUNT_OF(memories)].name) != 0 ||
            strcmp(argv[2], memories[memory]) != 0)
            continue;
        if (sim_start(&(struct sim_config){.mem_bytes = MEMORY_BYTES, .cpus = CPUS}) != 0)
            return 2;
        random_state = strtoull(argv[3], NULL, 10);
        (void)random_below(2);
        object_bytes = (size_t)GRAIN << random_below(7);
        cache = mm_cache_create("widget", object_bytes, 0, NULL);
        sync_barrier_init(&meeting, CPUS);
        mistakes[i / SYNC_COUNT_OF(memories)].commit();
        take_everything();
        return 0;
    }
    fputs("usage: two-owners MISTAKE page|kmalloc|named SEED\n", stderr);
    return 2;
}
