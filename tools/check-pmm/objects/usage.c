#include "tools/check-pmm/objects/usage.h"

#include "tools/check-pmm/objects/model.h"
#include "tools/check-pmm/objects/source.h"
#include "tools/check-pmm/trial/watch.h"

#include <stdlib.h>

#define FEW     256       /* objects, which are enough to show that they do not share */
#define BYTES   (1 << 18) /* of objects, which hide a slab that is still being filled */
#define SMALL   64        /* bytes */
#define SHARERS 8         /* so many small objects must fit in a page */

static int by_value(const void *a, const void *b)
{
    return (*(const size_t *)a > *(const size_t *)b) - (*(const size_t *)a < *(const size_t *)b);
}

static size_t pages_under(size_t *addresses, size_t count, size_t size)
{
    qsort(addresses, count, sizeof(*addresses), by_value);
    size_t pages = 0, counted_end = 0;
    for (size_t i = 0; i < count; i++) {
        const size_t end = (addresses[i] + size - 1) / LAB_PAGE_SIZE + 1;
        pages += end - max_size(addresses[i] / LAB_PAGE_SIZE, counted_end);
        counted_end = end;
    }
    return pages;
}

static void measure(size_t *addresses, size_t count, size_t size, size_t free_at_first)
{
    /* Objects may also lie in an array, or in pages that were taken at the start. */
    const size_t taken = free_at_first - min_size(free_at_first, source_free_pages());
    const size_t pages = max_size(taken, pages_under(addresses, count, size));
    outcome->filled = (100 * count * size + pages * LAB_PAGE_SIZE / 2) / (pages * LAB_PAGE_SIZE);
    if (size <= SMALL && (pages_under(addresses, count, size) - 1) * SHARERS > count + SHARERS)
        watch_fail(WASTEFUL,
                   "%zu objects of %zu bytes took %zu pages, which is %zu bytes for each. A page "
                   "must hold at least %d objects of up to %d bytes.",
                   count, size, pages, pages * LAB_PAGE_SIZE / count, SHARERS, SMALL);
}

void play_many(const void *size_pointer)
{
    static size_t addresses[MAX_CALLS];
    const size_t size = *(const size_t *)size_pointer, free_at_first = source_free_pages();
    size_t count = 0;
    for (size_t id; count * size < BYTES && (id = objects_alloc(size)) != NO_PAGE;) {
        addresses[count++] = outcome->calls[id].page;
        if (count == FEW)
            measure(addresses, count, size, free_at_first);
    }
    if (count != 0)
        measure(addresses, count, size, free_at_first);
}
