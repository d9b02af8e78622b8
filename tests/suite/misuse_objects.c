/* Bad frees of objects and bad calls to named caches. Every build stops them. */
#include "tests/suite/misuse_kinds.h"

#include <hartwood/mm.h>

#define LARGE (3 * MM_PAGE_SIZE)

static void object_twice(void)
{
    void *const object = misuse_announce(mm_kmalloc(64, 0));
    mm_kfree(object);
    mm_kfree(object);
}

/* So many frees lie between the two that the magazine overflows. A neighbour keeps the slab. */
static void object_twice_apart(void)
{
    void *others[256];
    for (size_t i = 0; i < 256; i++)
        others[i] = mm_kmalloc(2048, 0);
    void *const object = misuse_announce(others[0]);
    mm_kfree(object);
    for (size_t i = 1; i < 256; i++) {
        if (mm_address_to_page(others[i]) != mm_address_to_page(object))
            mm_kfree(others[i]);
    }
    mm_kfree(object);
}

/* The drain puts it on its slab's free list, and a neighbour keeps the slab alive. */
static void object_twice_drained(void)
{
    struct mm_cache *const inodes = mm_cache_create("inode", 64, 0, NULL);
    (void)mm_cache_alloc(inodes, 0);
    void *const object = misuse_announce(mm_cache_alloc(inodes, 0));
    mm_cache_free(inodes, object);
    mm_drain();
    mm_cache_free(inodes, object);
}

static void object_twice_slab_gone(void)
{
    struct mm_cache *const inodes = mm_cache_create("inode", 64, 0, NULL);
    void *const object = misuse_announce(mm_cache_alloc(inodes, 0));
    mm_cache_free(inodes, object);
    mm_drain();
    mm_cache_free(inodes, object);
}

static void free_object_job(unsigned cpu, void *object)
{
    (void)cpu;
    mm_kfree(object);
}

static void object_twice_remote(void)
{
    void *const object = misuse_announce(mm_kmalloc(64, 0));
    misuse_on_other_cpu(free_object_job, object);
    mm_kfree(object);
}

/* Clearing the object breaks its seal, so it is listed twice until it is handed out again. */
static void object_twice_cleared(void)
{
    uint64_t *const object = misuse_announce(mm_kmalloc(64, 0));
    mm_kfree(object);
    *(volatile uint64_t *)object = 0;
    mm_kfree(object);
    for (unsigned owners = 0; owners < 2;)
        owners += mm_kmalloc(64, 0) == object;
}

static void object_movable(void)
{
    (void)mm_kmalloc(64, MM_MOVABLE);
}

static void large_twice(void)
{
    void *const object = misuse_announce(mm_kmalloc(LARGE, 0));
    mm_kfree(object);
    mm_kfree(object);
}

static void realloc_freed(void)
{
    void *const object = misuse_announce(mm_kmalloc(64, 0));
    mm_kfree(object);
    (void)mm_krealloc(object, 60, 0);
}

static void size_of_freed(void)
{
    void *const object = misuse_announce(mm_kmalloc(64, 0));
    mm_kfree(object);
    (void)mm_ksize(object);
}

static void pointer_foreign(void)
{
    mm_kfree(misuse_announce((void *)0xdead0));
}

static void pointer_to_page(void)
{
    struct mm_page *const page = mm_alloc_pages(1, 0);
    mm_kfree(misuse_announce(mm_page_address(page)));
}

static void pointer_interior(void)
{
    char *const object = mm_kmalloc(64, 0);
    mm_kfree(misuse_announce(object + 16));
}

static void pointer_in_large(void)
{
    char *const object = mm_kmalloc(LARGE, 0);
    mm_kfree(misuse_announce(object + 2 * MM_PAGE_SIZE));
}

/* A new slab hands its objects out in a row, so this is the one that would come next. */
static void pointer_unused(void)
{
    struct mm_cache *const inodes = mm_cache_create("inode", 64, 0, NULL);
    char *const first = mm_cache_alloc(inodes, 0);
    char *const second = mm_cache_alloc(inodes, 0);
    mm_cache_free(inodes, misuse_announce(second + (second - first)));
}

/* No slab has room for two of these, so its last page ends in bytes that no object uses. */
static void pointer_past_slab(void)
{
    struct mm_cache *const buffers = mm_cache_create("buffer", 20000, 0, NULL);
    char *const object = mm_cache_alloc(buffers, 0);
    mm_cache_free(buffers, misuse_announce(object + 20400));
}

static void wrong_cache(void)
{
    struct mm_cache *const inodes = mm_cache_create("inode", 64, 0, NULL);
    struct mm_cache *const dentries = mm_cache_create("dentry", 64, 0, NULL);
    mm_cache_free(dentries, mm_cache_alloc(dentries, 0)); /* its fast path now has room */
    void *const object = misuse_announce(mm_cache_alloc(inodes, 0));
    mm_cache_free(dentries, object);
}

static void wrong_cache_kfree(void)
{
    struct mm_cache *const inodes = mm_cache_create("inode", 64, 0, NULL);
    void *const object = misuse_announce(mm_cache_alloc(inodes, 0));
    mm_kfree(object);
}

static void wrong_cache_large(void)
{
    struct mm_cache *const inodes = mm_cache_create("inode", 64, 0, NULL);
    void *const object = misuse_announce(mm_kmalloc(LARGE, 0));
    mm_cache_free(inodes, object);
}

static void cache_destroy_twice(void)
{
    struct mm_cache *const inodes = misuse_announce(mm_cache_create("inode", 64, 0, NULL));
    mm_cache_destroy(inodes);
    mm_cache_destroy(inodes);
}

static void construct_with_kmalloc(void *object)
{
    *(void **)object = mm_kmalloc(8, 0);
}

static void constructor_allocates(void)
{
    (void)mm_cache_alloc(mm_cache_create("inode", 64, 0, construct_with_kmalloc), 0);
}

static void constructor_zeroed(void)
{
    (void)mm_cache_alloc(mm_cache_create("inode", 64, 0, construct_with_kmalloc), MM_ZERO);
}

const struct test object_misuses[] = {
    {"object-twice", object_twice},
    {"object-twice-apart", object_twice_apart},
    {"object-twice-drained", object_twice_drained},
    {"object-twice-slab-gone", object_twice_slab_gone},
    {"object-twice-remote", object_twice_remote},
    {"object-twice-cleared", object_twice_cleared},
    {"object-movable", object_movable},
    {"large-twice", large_twice},
    {"realloc-freed", realloc_freed},
    {"size-of-freed", size_of_freed},
    {"pointer-foreign", pointer_foreign},
    {"pointer-to-page", pointer_to_page},
    {"pointer-interior", pointer_interior},
    {"pointer-in-large", pointer_in_large},
    {"pointer-unused", pointer_unused},
    {"pointer-past-slab", pointer_past_slab},
    {"wrong-cache", wrong_cache},
    {"wrong-cache-kfree", wrong_cache_kfree},
    {"wrong-cache-large", wrong_cache_large},
    {"cache-destroy-twice", cache_destroy_twice},
    {"constructor-allocates", constructor_allocates},
    {"constructor-zeroed", constructor_zeroed},
    {NULL, NULL},
};
