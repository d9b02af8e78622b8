/*
 * A cache of file pages, which the allocator may move or shrink to make room for a large request.
 *
 *   cc mover.c $(pkg-config --cflags --libs hartwood-sim) && ./a.out
 */
#include <hartwood/mm.h>
#include <hartwood/sim.h>

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SLOTS 4096

/* A page's owner word is its slot. Never hold the lock in a request with MM_INSIST. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct mm_page *slots[SLOTS];
static size_t moved, dropped;

static bool move_page(struct mm_page *from, struct mm_page *to, void *arg)
{
    (void)arg;
    pthread_mutex_lock(&lock);
    const uintptr_t slot = mm_page_owner(from);
    const bool is_cached = slots[slot] == from; /* another CPU may have dropped it by now */
    if (is_cached) {
        memcpy(mm_page_address(to), mm_page_address(from), MM_PAGE_SIZE);
        slots[slot] = to;
        moved++;
    }
    pthread_mutex_unlock(&lock);
    return is_cached; /* the allocator frees whichever page is left over */
}

/* Drops pages from the even slots first, which leaves gaps all over memory. */
static size_t drop_pages(size_t pages, void *arg)
{
    (void)arg;
    size_t freed = 0;
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < SLOTS && freed < pages; i++) {
        struct mm_page **const slot = &slots[2 * i % SLOTS + 2 * i / SLOTS];
        if (*slot != NULL) {
            mm_free_pages(*slot, 1);
            *slot = NULL;
            freed++;
        }
    }
    dropped += freed;
    pthread_mutex_unlock(&lock);
    return freed;
}

static void fill_memory(void)
{
    struct mm_page *page;
    for (size_t slot = 0; slot < SLOTS && (page = mm_alloc_pages(1, MM_MOVABLE)) != NULL; slot++) {
        *(size_t *)mm_page_address(page) = slot; /* the file's contents */
        mm_page_set_owner(page, slot);
        pthread_mutex_lock(&lock);
        slots[slot] = page;
        pthread_mutex_unlock(&lock);
    }
}

int main(void)
{
    if (sim_start(&(struct sim_config){.mem_bytes = SLOTS * MM_PAGE_SIZE, .cpus = 1}) != 0)
        return EXIT_FAILURE;
    mm_set_mover(move_page, NULL);
    mm_set_shrinker(drop_pages, NULL);
    fill_memory();

    bool passed = mm_alloc_pages(512, 0) == NULL && mm_alloc_pages(512, MM_INSIST) != NULL;
    printf("a request for 2 MiB dropped %zu pages and moved %zu\n", dropped, moved);

    drop_pages(SLOTS / 4, NULL);
    printf("after more are dropped, mm_compact frees %zu blocks of 2 MiB\n", mm_compact(SIZE_MAX));

    for (size_t slot = 0; slot < SLOTS; slot++)
        passed &= slots[slot] == NULL || *(size_t *)mm_page_address(slots[slot]) == slot;
    passed &= mm_check();
    sim_stop();
    puts(passed ? "RESULT: PASS" : "RESULT: FAIL");
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
