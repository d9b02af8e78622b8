#include "tools/check-pmm/objects/source.h"

#include "tools/check-pmm/trial/lab.h"
#include "tools/check-pmm/trial/machine.h"
#include "tools/check-pmm/trial/watch.h"

#include <string.h>

#define JUNK 0xa5

enum holder {
    NOBODY,
    ALLOCATOR,
    METADATA, /* the file's manager kept the page for itself at the start */
    CHECKER,  /* taken from the file's manager, to make memory scarce */
};

void (*source_on_free)(struct block block);

static bool bound, fills_with_junk, refused;
static uint8_t holders[LAB_PAGES];
static size_t first_page = COURSE_START, end_page; /* of the checker's manager */
static size_t free_count;
static size_t allowance = NO_PAGE; /* of those, how many can be had; NO_PAGE: all */
static struct block hoard[LAB_PAGES];
static size_t hoard_count;

static size_t count(void)
{
    return min_size(free_count, allowance);
}

/* Aligned as a buddy would align it, since an allocator may count on that. */
static size_t find_block(size_t n)
{
    const size_t align = power_above(n);
    for (size_t first = first_page;; first += align) {
        const uint8_t *const next =
            first < end_page ? memchr(holders + first, NOBODY, end_page - first) : NULL;
        if (next == NULL)
            return NO_PAGE;
        first = align_up((size_t)(next - holders), align);
        size_t page = first;
        while (page < end_page && page < first + n && holders[page] == NOBODY)
            page++;
        if (page == first + n)
            return first;
    }
}

static void hand_over(struct block block, enum holder holder)
{
    memset(holders + block.first, (int)holder, block.count);
    machine_set_writable(block, holder == ALLOCATOR);
    for (size_t i = 0; i < block.count; i++)
        lab_reset_descriptor(machine_descriptor(block.first + i), i == 0 ? block.count : 0);
}

static void *take(size_t n)
{
    if (n == 0)
        watch_fail(PANIC, "it asks for 0 pages, on which the course's managers assert");
    const size_t first = n <= count() ? find_block(n) : NO_PAGE;
    if (first == NO_PAGE) {
        refused = true;
        return NULL;
    }
    hand_over((struct block){first, n}, ALLOCATOR);
    memset(machine_memory(first), fills_with_junk ? JUNK : 0, n * LAB_PAGE_SIZE);
    watch_add_steps(1000 * (unsigned)n); /* or a loop that takes and gives pages would last hours */
    free_count -= n;
    allowance -= allowance != NO_PAGE ? n : 0;
    return machine_descriptor(first);
}

static void give(void *base, size_t n)
{
    ptrdiff_t index = 0;
    if (!machine_page_of(base, &index))
        watch_fail(BAD_FREE, "it calls free_pages on something that is not an element of pages[]");
    if (n == 0)
        watch_fail(BAD_FREE, "it frees 0 pages, on which the course's managers assert");
    const size_t first = (size_t)index;
    for (size_t i = 0; i < n; i++) {
        if (first + i >= LAB_PAGES || holders[first + i] != ALLOCATOR)
            watch_fail(BAD_FREE,
                       "it calls free_pages(pages + %td, %zu), but does not hold page %td", index,
                       n, index + (ptrdiff_t)i);
    }
    source_on_free((struct block){first, n});
    hand_over((struct block){first, n}, NOBODY);
    free_count += n;
    allowance += allowance != NO_PAGE ? n : 0;
}

/* The file's manager passes its range on to the checker's, perhaps less some pages for itself. */
static void restrict_to(void *base, size_t n)
{
    ptrdiff_t index = 0;
    if (!machine_page_of(base, &index) || index < COURSE_START || (size_t)index > LAB_PAGES ||
        n > LAB_PAGES - (size_t)index)
        watch_fail(STRAY_DESCRIPTOR, "it passes on pages to init_memmap that are not in its range");
    first_page = (size_t)index;
    end_page = first_page + n;
}

static void start_manager(void)
{
    watch_enter("init");
    lab_init();
    outcome->stage = IN_INIT_MEMMAP;
    watch_enter("init_memmap");
    lab_init_memmap(machine_descriptor(COURSE_START), outcome->range.count);
    watch_leave();
}

/* Whatever the file's manager has touched or has not passed on stays the file's. */
static void take_over_memory(void)
{
    machine_watch_writes();
    free_count = 0;
    for (size_t page = COURSE_START; page < LAB_PAGES; page++) {
        if (holders[page] == NOBODY &&
            (page < first_page || page >= end_page || machine_is_open(page)))
            holders[page] = METADATA;
        if (holders[page] == NOBODY)
            free_count++;
        else
            machine_set_writable((struct block){page, 1}, true);
    }
    lab_select_supplier();
}

void source_start(const struct subject *subject, bool dirty)
{
    static const struct lab_supplier supplier = {restrict_to, take, give, count};
    bound = subject->bound_to_manager;
    end_page = COURSE_START + subject->pages;
    free_count = subject->pages;
    fills_with_junk = dirty;
    watch_mends_lists = bound; /* the manager may have the skeleton's missing `break` */
    lab_connect_supplier(&supplier);
    if (subject->manager[0] != '\0')
        start_manager();
    if (!bound)
        take_over_memory();
}

size_t source_free_pages(void)
{
    if (!bound)
        return free_count;
    watch_enter("nr_free_pages");
    size_t pages = lab_count();
    watch_leave();
    for (size_t i = 0; i < hoard_count; i++)
        pages += hoard[i].count;
    return pages;
}

static bool hoard_block(size_t n)
{
    ptrdiff_t page = 0;
    watch_enter("alloc_pages");
    const void *const descriptor = lab_alloc(n);
    watch_leave();
    if (descriptor == NULL)
        return false;
    if (!machine_page_of(descriptor, &page) || (size_t)page > LAB_PAGES - n ||
        hoard_count == LAB_PAGES)
        watch_fail(CRASH,
                   "It has damaged its page manager, which returns pages that do not exist.");
    hoard[hoard_count++] = (struct block){(size_t)page, n};
    memset(holders + page, CHECKER, n);
    return true;
}

static void release_block(size_t index)
{
    const struct block block = hoard[index];
    hoard[index] = hoard[--hoard_count];
    memset(holders + block.first, NOBODY, block.count);
    watch_enter("free_pages");
    lab_free(machine_descriptor(block.first), block.count);
    watch_leave();
}

void source_limit(size_t n)
{
    allowance = n;
    while (hoard_count != 0)
        release_block(hoard_count - 1);
    if (!bound || n == NO_PAGE)
        return;
    size_t spared = 0;
    while (spared < n && hoard_block(1))
        spared++;
    for (size_t size = power_below(COURSE_PAGES); size != 0; size /= 2) {
        while (hoard_block(size))
            continue;
    }
    while (spared-- > 0)
        release_block(spared);
}

bool source_ran_out(void)
{
    const bool ran_out = refused || (bound && allowance != NO_PAGE);
    refused = false;
    return ran_out;
}

bool source_may_hold(size_t page)
{
    if (page - COURSE_START >= COURSE_PAGES)
        return false;
    return holders[page] != (bound ? CHECKER : NOBODY);
}
