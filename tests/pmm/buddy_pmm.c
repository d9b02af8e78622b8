/* A correct buddy manager in the course's style. test_pmm.py makes other ones by editing it. */
#include "buddy_pmm.h"

#include <list.h>
#include <stdio.h>
#include <string.h>

static list_entry_t lists[ORDERS];
static size_t free_count;
static struct Page *origin, *limit; /* blocks are aligned from origin */

static unsigned order_for(size_t n)
{
    unsigned order = 0;
    while (1UL << order < n)
        order++;
    return order;
}

static void push(struct Page *block, unsigned order)
{
    block->property = order;
    SetPageProperty(block);
    list_add(&lists[order], &block->page_link);
}

static void pull(struct Page *block)
{
    ClearPageProperty(block);
    list_del(&block->page_link);
}

static void buddy_init(void)
{
    for (unsigned order = 0; order < ORDERS; order++)
        list_init(&lists[order]);
    free_count = 0;
}

static void buddy_init_memmap(struct Page *base, size_t n)
{
    for (size_t i = 0; i < n; i++)
        ClearPageReserved(base + i);
    origin = base;
    limit = base + n;
    free_count += n;
    for (unsigned order = ORDERS; order-- > 0;) {
        for (; n >= 1UL << order; n -= 1UL << order, base += 1UL << order)
            push(base, order);
    }
}

static struct Page *buddy_alloc(size_t n)
{
    if (n > free_count)
        return NULL;
    const unsigned wanted = order_for(n);
    unsigned order = wanted;
    while (order < ORDERS && list_empty(&lists[order]))
        order++;
    if (order >= ORDERS)
        return NULL;
    struct Page *const block = le2page(list_next(&lists[order]), page_link);
    pull(block);
    while (order-- > wanted)
        push(block + (1UL << order), order);
    free_count -= 1UL << wanted;
    return block;
}

static void buddy_free(struct Page *block, size_t n)
{
    for (struct Page *page = block; page < block + n; page++)
        set_page_ref(page, 0);
    unsigned order = order_for(n);
    free_count += 1UL << order;
    for (; order < ORDERS - 1; order++) {
        struct Page *const buddy = origin + ((size_t)(block - origin) ^ 1UL << order);
        if (buddy >= limit || !PageProperty(buddy) || buddy->property != order)
            break;
        pull(buddy);
        block = buddy < block ? buddy : block;
    }
    push(block, order);
}

static size_t buddy_count(void)
{
    return free_count;
}

static void buddy_check(void)
{
    const size_t before = nr_free_pages();
    struct Page *const block = alloc_pages(4);
    assert(block != NULL);
    memset(KADDR(page2pa(block)), 1, 4UL * PGSIZE);
    cprintf("%d pages are free\n", (int)nr_free_pages());
    free_pages(block, 4);
    assert(nr_free_pages() == before);
}

const struct pmm_manager buddy_pmm_manager = {
    .name = "buddy_pmm_manager",
    .init = buddy_init,
    .init_memmap = buddy_init_memmap,
    .alloc_pages = buddy_alloc,
    .free_pages = buddy_free,
    .nr_free_pages = buddy_count,
    .check = buddy_check,
};
