/* Stray writes and leaks. Only a damaged free list is noticed without DEBUG=1. */
#include "mm/objects/cache.h"
#include "sync/print.h"
#include "tests/suite/misuse_kinds.h"

#define STRAY_BYTE 0x41
#define PAST_QUARANTINE                                                                            \
    (2 * MM_QUARANTINE_LENGTH) /* frees, after which the memory is used again                      \
                                */

static void object_overflow(void)
{
    char *const name = misuse_announce(mm_kmalloc(50, 0));
    name[50] = STRAY_BYTE;
    mm_kfree(name);
}

static void object_underflow(void)
{
    char *const name = misuse_announce(mm_kmalloc(50, 0));
    name[-1] = STRAY_BYTE;
    mm_kfree(name);
}

static void large_overflow(void)
{
    char *const table = misuse_announce(mm_kmalloc(8192, 0));
    table[8192] = STRAY_BYTE;
    mm_kfree(table);
}

static void object_after_free(void)
{
    char *const name = misuse_announce(mm_kmalloc(50, 0));
    mm_kfree(name);
    name[20] = STRAY_BYTE;
    for (unsigned i = 0; i < PAST_QUARANTINE; i++)
        mm_kfree(mm_kmalloc(50, 0));
}

/* Nobody takes the object again, so the last chance to notice is the end of its slab. */
static void object_after_last_free(void)
{
    struct mm_cache *const inodes = mm_cache_create("inode", 64, 0, NULL);
    char *const inode = misuse_announce(mm_cache_alloc(inodes, 0));
    mm_cache_free(inodes, inode);
    inode[63] = STRAY_BYTE;
    mm_cache_destroy(inodes);
}

static void page_after_free(void)
{
    struct mm_page *const page = mm_alloc_pages(1, 0);
    char *const bytes = misuse_announce(mm_page_address(page));
    mm_free_pages(page, 1);
    bytes[4095] = STRAY_BYTE;
    for (unsigned i = 0; i < PAST_QUARANTINE; i++)
        mm_free_pages(mm_alloc_pages(1, 0), 1);
}

/* The link is in the object's first bytes, or with DEBUG=1 beyond its red zone. */
static void free_list(void)
{
    struct mm_cache *const inodes = mm_cache_create("inode", 64, 0, NULL);
    (void)mm_cache_alloc(inodes, 0); /* keeps the slab alive */
    char *const inode = misuse_announce(mm_cache_alloc(inodes, 0));
    mm_cache_free(inodes, inode);
    mm_drain();
    inode[inodes->header_offset] = STRAY_BYTE;
    while (mm_cache_alloc(inodes, 0) != inode) {
    }
}

/* Without the quarantine, the first of these allocations would get the same memory. */
static void object_stale(void)
{
    void *const object = misuse_announce(mm_kmalloc(64, 0));
    mm_kfree(object);
    for (unsigned i = 0; i < 1000; i++)
        (void)mm_kmalloc(64, 0);
    mm_kfree(object);
}

static void page_stale(void)
{
    struct mm_page *const page = mm_alloc_pages(1, 0);
    misuse_announce(mm_page_address(page));
    mm_free_pages(page, 1);
    for (unsigned i = 0; i < 1000; i++)
        (void)mm_alloc_pages(1, 0);
    mm_free_pages(page, 1);
}

static void leaks(void)
{
    for (volatile int i = 0; i < 3; i++) /* unrolled, it would be three call sites */
        (void)mm_kmalloc(100, 0);
    (void)mm_kmalloc(112, 0);
    (void)mm_kmalloc(12000, 0);
    (void)mm_alloc_pages(5, 0);
    struct mm_cache *const inodes = mm_cache_create("inode", 64, 0, NULL);
    (void)mm_cache_alloc(inodes, 0);
    mm_kfree(mm_kmalloc(2000, 0));
    const size_t count = mm_report_leaks();
    if (count != 0)
        sync_panic("%zu objects, pages and caches are still allocated", count);
}

const struct test damage_misuses[] = {
    {"object-overflow", object_overflow},
    {"object-underflow", object_underflow},
    {"large-overflow", large_overflow},
    {"object-after-free", object_after_free},
    {"object-after-last-free", object_after_last_free},
    {"page-after-free", page_after_free},
    {"free-list", free_list},
    {"object-stale", object_stale},
    {"page-stale", page_stale},
    {"leaks", leaks},
    {NULL, NULL},
};
