/*
 * A file cache that fills all memory with folios of four pages, and the hooks that let the
 * allocator live with it.
 *
 *   cc hooks.c $(pkg-config --cflags --libs hartwood-sim) && ./a.out
 */
#include <hartwood/mm.h>
#include <hartwood/sim.h>

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FOLIO 4    /* pages */
#define SLOTS 4096 /* the file is four times as large as the memory */

/* A folio's owner word is its slot. Never hold the lock in a request with MM_INSIST. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct mm_page *slots[SLOTS];
static size_t hand, moved, dropped;
static atomic_size_t wakeups;

static bool move_folio(struct mm_page *from, struct mm_page *to, size_t n, void *arg)
{
    (void)arg;
    pthread_mutex_lock(&lock);
    const uintptr_t slot = mm_page_owner(from);
    const bool is_cached = slots[slot] == from; /* another CPU may have dropped it by now */
    if (is_cached) {
        memcpy(mm_page_address(to), mm_page_address(from), n * MM_PAGE_SIZE);
        mm_page_set_owner(to, slot); /* in case it was set after the allocator copied it */
        slots[slot] = to;
        moved++;
    }
    pthread_mutex_unlock(&lock);
    return is_cached; /* the allocator frees whichever run is left over */
}

/* With several nodes, it would also pass over the folios that are not on shortage->node. */
static size_t drop_folios(const struct mm_shortage *shortage, void *arg)
{
    (void)arg;
    size_t freed = 0;
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < SLOTS && freed < shortage->pages; i++, hand = (hand + 37) % SLOTS) {
        if (slots[hand] != NULL && mm_page_to_pfn(slots[hand]) < shortage->end_pfn) {
            mm_free_pages(slots[hand], FOLIO);
            slots[hand] = NULL;
            freed += FOLIO;
            dropped++;
        }
    }
    pthread_mutex_unlock(&lock);
    return freed;
}

/* A kernel's reclaiming thread would now drop folios, before any request has to. */
static void wake_reclaimer(unsigned node, void *arg)
{
    (void)node, (void)arg;
    wakeups++;
}

static bool read_folio(size_t slot)
{
    struct mm_page *const folio = mm_alloc_pages(FOLIO, MM_MOVABLE | MM_INSIST);
    if (folio == NULL)
        return false;
    *(size_t *)mm_page_address(folio) = slot; /* the file's contents */
    mm_page_set_owner(folio, slot);
    pthread_mutex_lock(&lock);
    slots[slot] = folio;
    pthread_mutex_unlock(&lock);
    return true;
}

int main(void)
{
    if (sim_start(&(struct sim_config){.mem_bytes = SLOTS * MM_PAGE_SIZE, .cpus = 1}) != 0)
        return EXIT_FAILURE;
    mm_set_hooks(&(struct mm_hooks){
        .move = move_folio,    /* copies a movable run, to make room for a long one */
        .shrink = drop_folios, /* frees a batch for a request that has found nothing */
        .low = wake_reclaimer, /* says that a node has fallen below low_pages */
        .low_pages = 256,
        .reserve_pages = 64, /* only requests with MM_RESERVE may have these */
    });

    bool passed = true;
    for (size_t slot = 0; slot < SLOTS; slot++)
        passed &= read_folio(slot);

    /* A hopeful huge page fails, and one that insists is made by dropping and moving folios. */
    passed &= mm_alloc_pages_aligned(512, 512, MM_MOVABLE | MM_TRY) == NULL;
    passed &= mm_alloc_pages_aligned(512, 512, MM_INSIST) != NULL;

    /* An interrupt handler gets its buffer when all else has gone. */
    while (mm_alloc_pages(1, 0) != NULL) {
    }
    passed &= mm_kmalloc(1500, MM_RESERVE | MM_TRY) != NULL;
    mm_trim(); /* as each CPU's timer does once a second */

    printf("dropped %zu folios, moved %zu, woke the reclaimer %zu times\n", dropped, moved,
           (size_t)wakeups);
    for (size_t slot = 0; slot < SLOTS; slot++)
        passed &= slots[slot] == NULL || *(size_t *)mm_page_address(slots[slot]) == slot;
    passed &= mm_check();
    sim_stop();
    puts(passed ? "RESULT: PASS" : "RESULT: FAIL");
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
