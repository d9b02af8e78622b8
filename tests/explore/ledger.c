#include "tests/explore/ledger.h"

#include "sync/base.h"
#include "tests/explore/failure.h"
#include "tests/explore/memory.h"

#include <string.h>

#define MAX_HOLDINGS 255 /* in one schedule, so that each has a stamp of its own */

/* Of a holding's bytes, weak memory watches those in which the allocator keeps links and marks. */
#define WATCHED_BYTES 32

_Static_assert(MAX_HOLDINGS < MEMORY_CHANNELS, "each holding passes between CPUs on its own");

struct holding {
    unsigned char *start; /* NULL once given back */
    size_t bytes;
    bool is_pages;
    struct mm_cache *cache; /* NULL unless it came from a named cache */
};

static struct holding holdings[MAX_HOLDINGS];
static size_t count;

static unsigned char stamp_of(const struct holding *holding)
{
    return (unsigned char)(holding - holdings + 1);
}

static void expect_unheld(const unsigned char *start, size_t bytes)
{
    for (const struct holding *old = holdings; old != holdings + count; old++) {
        if (old->start != NULL && start < old->start + old->bytes && old->start < start + bytes)
            fail("handed out twice: %zu bytes at %p overlap %zu bytes at %p", bytes,
                 (const void *)start, old->bytes, (void *)old->start);
    }
}

static void stamp(const struct holding *holding)
{
    memory_write(holding->start, min_size(holding->bytes, WATCHED_BYTES));
    memset(holding->start, stamp_of(holding), holding->bytes);
    memory_send(stamp_of(holding));
}

static struct holding *enter(struct holding new)
{
    if (new.start == NULL)
        return NULL;
    expect_unheld(new.start, new.bytes);
    REQUIRE(count < MAX_HOLDINGS);
    struct holding *const holding = &holdings[count++];
    *holding = new;
    stamp(holding);
    return holding;
}

struct holding *hold_pages(const struct mm_page *first, size_t n)
{
    return enter((struct holding){.start = first != NULL ? mm_page_address(first) : NULL,
                                  .bytes = n * MM_PAGE_SIZE,
                                  .is_pages = true});
}

struct holding *try_pages(size_t n, unsigned flags)
{
    return hold_pages(mm_alloc_pages(n, flags), n);
}

struct holding *hold_object(void *object, size_t size)
{
    return enter((struct holding){.start = object, .bytes = size});
}

bool holding_is(const struct holding *holding, const void *start, size_t n)
{
    return holding != NULL && holding->is_pages && holding->start == start &&
           holding->bytes == n * MM_PAGE_SIZE;
}

struct holding *try_object(size_t size, unsigned flags)
{
    return hold_object(mm_kmalloc(size, flags), size);
}

struct holding *try_from(struct mm_cache *cache, size_t size)
{
    return enter(
        (struct holding){.start = mm_cache_alloc(cache, 0), .bytes = size, .cache = cache});
}

static struct holding *required(struct holding *holding, size_t bytes)
{
    if (holding == NULL)
        fail("false out-of-memory: a request for %zu bytes was refused", bytes);
    return holding;
}

struct holding *take_pages(size_t n, unsigned flags)
{
    return required(try_pages(n, flags), n * MM_PAGE_SIZE);
}

struct holding *take_object(size_t size, unsigned flags)
{
    return required(try_object(size, flags), size);
}

struct holding *take_from(struct mm_cache *cache, size_t size)
{
    return required(try_from(cache, size), size);
}

void *let_go(struct holding *holding)
{
    unsigned char *const start = holding->start;
    REQUIRE(start != NULL);
    holding->start = NULL;
    memory_receive(stamp_of(holding));
    memory_write(start, min_size(holding->bytes, WATCHED_BYTES));
    if (start[0] != stamp_of(holding) || memcmp(start, start + 1, holding->bytes - 1) != 0)
        fail("overwritten while held: %zu bytes at %p", holding->bytes, (void *)start);
    return start;
}

void move_holding(struct holding *holding, const struct mm_page *to)
{
    expect_unheld(mm_page_address(to), holding->bytes);
    let_go(holding);
    holding->start = mm_page_address(to);
    stamp(holding);
}

void give_back(struct holding *holding)
{
    if (holding == NULL)
        return;
    const struct holding old = *holding;
    let_go(holding); /* first, since another CPU may get it before the call returns */
    if (old.is_pages)
        mm_free_pages(mm_address_to_page(old.start), old.bytes / MM_PAGE_SIZE);
    else if (old.cache != NULL)
        mm_cache_free(old.cache, old.start);
    else
        mm_kfree(old.start);
}

void ledger_empty(void)
{
    for (; count != 0; count--) {
        if (holdings[count - 1].start != NULL)
            give_back(&holdings[count - 1]);
    }
}

struct mm_page *page_of(const struct holding *holding)
{
    return mm_address_to_page(holding->start);
}
