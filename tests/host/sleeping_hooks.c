/*
 * A preemptible kernel in small: more threads than CPUs live off one full file cache. A thread that
 * sleeps in a hook gives its CPU to another thread, and goes on on a different one.
 */
#include "host-sim/lib/sim_private.h"
#include "kernel/lib/random.h"
#include "sync/cpu.h"
#include "tests/host/own_machine.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#define THREADS     6
#define FRAMES      4096
#define SLOTS       ((size_t)2 * FRAMES)
#define STEPS       1500 /* of each thread */
#define HUGE_PAGES  512
#define RESERVE     32
#define LOW_PAGES   96
#define MOST_ROUNDS 20

/* The scheduler. A CPU is a lock, which a thread holds while it runs. */

static pthread_mutex_t cpus[OWN_CPUS];
static _Thread_local unsigned own_cpu;
static _Thread_local uint64_t random_state;

static size_t random_below(size_t limit)
{
    return hartwood_random(&random_state) % limit;
}

static void wake_on(unsigned cpu)
{
    pthread_mutex_lock(&cpus[cpu]);
    own_cpu = cpu;
    sim_become((struct hartwood_cpu_area *)sync_cpu_of(cpu));
}

static void leave_cpu(void)
{
    sim_become(NULL);
    pthread_mutex_unlock(&cpus[own_cpu]);
}

static void sleep_and_migrate(void)
{
    leave_cpu();
    sched_yield();
    wake_on((own_cpu + 1 + (unsigned)random_below(OWN_CPUS - 1)) % OWN_CPUS);
}

/* The file cache. A run's owner word is its slot's number plus one, which each page also holds. */

static struct slot {
    pthread_mutex_t lock; /* never held in a sleep, or in a request */
    struct mm_page *first;
    size_t pages;
} slots[SLOTS];

/* Relaxed, so that they hide no race. */
static atomic_size_t moved_runs, shrinks, lows;

static void count(atomic_size_t *counter)
{
    atomic_fetch_add_explicit(counter, 1, memory_order_relaxed);
}

static uintptr_t *word_of(const struct mm_page *first, size_t index)
{
    return (uintptr_t *)((char *)mm_page_address(first) + index * MM_PAGE_SIZE);
}

static void admit(struct mm_page *first, size_t n)
{
    for (size_t i = random_below(SLOTS); first != NULL; i = (i + 1) % SLOTS) {
        pthread_mutex_lock(&slots[i].lock);
        if (slots[i].first == NULL) {
            for (size_t page = 0; page < n; page++)
                *word_of(first, page) = i + 1;
            mm_page_set_owner(first, i + 1);
            slots[i].first = first;
            slots[i].pages = n;
            first = NULL;
        }
        pthread_mutex_unlock(&slots[i].lock);
    }
}

/* Drops up to `most` pages from the run's end, outside the lock, so that it can meet a move. */
static size_t truncate_run(size_t i, size_t most)
{
    struct slot *const slot = &slots[i];
    pthread_mutex_lock(&slot->lock);
    const size_t n = min_size(most, slot->pages);
    slot->pages -= n;
    struct mm_page *const cut =
        n != 0 ? mm_address_to_page(word_of(slot->first, slot->pages)) : NULL;
    if (slot->pages == 0)
        slot->first = NULL;
    pthread_mutex_unlock(&slot->lock);
    for (size_t page = 0; page < n; page++)
        REQUIRE(*word_of(cut, page) == i + 1);
    mm_free_pages(cut, n);
    return n;
}

static bool move(struct mm_page *from, struct mm_page *to, size_t n, void *unused)
{
    (void)unused;
    const uintptr_t owner = mm_page_owner(to);
    if (owner == 0)
        return false;
    if (random_below(8) == 0) {
        truncate_run(owner - 1, random_below(4) == 0); /* as another thread might, just now */
        sleep_and_migrate();
    }
    struct slot *const slot = &slots[owner - 1];
    pthread_mutex_lock(&slot->lock);
    const bool is_there = slot->first == from && slot->pages == n;
    for (size_t page = 0; is_there && page < n; page++)
        *word_of(to, page) = *word_of(from, page);
    if (is_there)
        slot->first = to;
    pthread_mutex_unlock(&slot->lock);
    if (is_there && n > 1)
        count(&moved_runs);
    if (random_below(8) == 0)
        sleep_and_migrate();
    return is_there;
}

/* What it frees stays behind, in the caches of the CPUs that it ran on. */
static size_t shrink(const struct mm_shortage *shortage, void *unused)
{
    (void)unused;
    count(&shrinks);
    sleep_and_migrate();
    size_t freed = 0;
    for (size_t i = 0, start = random_below(SLOTS); i < SLOTS && freed < shortage->pages; i++)
        freed += truncate_run((start + i) % SLOTS, SIZE_MAX);
    sleep_and_migrate();
    return freed;
}

static void low(unsigned node, void *unused)
{
    (void)unused;
    REQUIRE(node == 0);
    count(&lows);
    sleep_and_migrate();
    mm_kfree(mm_kmalloc(64, MM_RESERVE)); /* as if to wake a thread */
}

/* While the cache has pages to give, no short request may fail. */
static void step(void)
{
    const size_t choice = random_below(100);
    if (choice < 80) {
        const size_t n = choice < 50 ? 1 : 2 + random_below(3);
        struct mm_page *const first = mm_alloc_pages(n, MM_MOVABLE | MM_INSIST);
        REQUIRE(first != NULL);
        admit(first, n);
    } else if (choice < 90) {
        void *const object = mm_kmalloc(1 + random_below(MM_PAGE_SIZE), MM_INSIST);
        REQUIRE(object != NULL);
        sleep_and_migrate();
        mm_kfree(object);
    } else if (choice < 97) {
        truncate_run(random_below(SLOTS), 1);
    } else if (choice == 97) {
        mm_trim();
    } else if (choice == 98) {
        admit(mm_alloc_pages_aligned(32, 32, MM_MOVABLE | MM_INSIST), 32);
    } else if (random_below(8) == 0) {
        shrink(&(struct mm_shortage){.pages = HUGE_PAGES}, NULL);
        mm_compact(1);
    }
}

static void *live(void *seed)
{
    random_state = *(const uint64_t *)seed;
    wake_on((unsigned)random_below(OWN_CPUS));
    for (size_t i = 0; i < STEPS; i++)
        step();
    leave_cpu();
    return NULL;
}

static void run_threads(uint64_t round)
{
    pthread_t threads[THREADS];
    uint64_t seeds[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        seeds[i] = round * THREADS + i;
        REQUIRE(pthread_create(&threads[i], NULL, live, &seeds[i]) == 0);
    }
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
}

static void live_off_the_cache(const char *options)
{
    const struct mm_range range = frame_range(BORDER_PFN, FRAMES, 0);
    own_start((struct mm_config){&range, .range_count = 1}, options);
    mm_set_hooks(&(struct mm_hooks){move, shrink, low, NULL, LOW_PAGES, RESERVE});
    moved_runs = shrinks = lows = 0;
    for (uint64_t round = 0; moved_runs == 0 || shrinks == 0 || lows < 2; round++) {
        REQUIRE(round < MOST_ROUNDS);
        run_threads(round);
        REQUIRE(mm_check());
    }
    mm_set_hooks(NULL);
    for (size_t i = 0; i < SLOTS; i++)
        truncate_run(i, SIZE_MAX);
    own_use_every_page();
}

/* One thread can play this: it sleeps in `shrink` while the next on its CPU makes a request. */
static size_t yield_to_a_request(const struct mm_shortage *shortage, void *depth)
{
    if (++*(unsigned *)depth == 1) {
        struct mm_page *const page = mm_alloc_pages(1, MM_MOVABLE | MM_INSIST);
        REQUIRE(page != NULL && *(unsigned *)depth == 2);
        admit(page, 1);
    }
    return shrink(shortage, NULL);
}

static void preempted_shrinker_blocks_nobody(void)
{
    unsigned depth = 0;
    wake_on(0);
    for (struct mm_page *page; (page = mm_alloc_pages(1, MM_MOVABLE)) != NULL;)
        admit(page, 1);
    mm_set_hooks(&(struct mm_hooks){.shrink = yield_to_a_request, .arg = &depth});
    REQUIRE(mm_alloc_pages(1, MM_INSIST) != NULL && depth == 2 && mm_check());
    leave_cpu();
    sim_act_as(0);
}

int main(void)
{
    for (size_t i = 0; i < OWN_CPUS; i++)
        pthread_mutex_init(&cpus[i], NULL);
    for (size_t i = 0; i < SLOTS; i++)
        pthread_mutex_init(&slots[i].lock, NULL);
    live_off_the_cache("zones=best-fit");
    live_off_the_cache("");
    preempted_shrinker_blocks_nobody();
    sim_stop();
    return 0;
}
