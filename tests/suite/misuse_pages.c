/* Bad frees of pages and bad references. Every build stops them. */
#include "tests/suite/misuse_kinds.h"

#include <hartwood/mm.h>

#define HUGE_PAGES 512

static struct mm_page *announce(struct mm_page *page)
{
    misuse_announce(mm_page_address(page));
    return page;
}

static struct mm_page *page_after(const struct mm_page *page, size_t n)
{
    return mm_pfn_to_page(mm_page_to_pfn(page) + n);
}

/* The first free leaves the page in this CPU's cache. */
static void page_twice(void)
{
    struct mm_page *const page = announce(mm_alloc_pages(1, 0));
    mm_free_pages(page, 1);
    mm_free_pages(page, 1);
}

static void page_twice_drained(void)
{
    struct mm_page *const page = announce(mm_alloc_pages(1, 0));
    mm_free_pages(page, 1);
    mm_drain();
    mm_free_pages(page, 1);
}

static void free_page_job(unsigned cpu, void *page)
{
    (void)cpu;
    mm_free_pages(page, 1);
}

static void page_twice_remote(void)
{
    struct mm_page *const page = announce(mm_alloc_pages(1, 0));
    misuse_on_other_cpu(free_page_job, page);
    mm_free_pages(page, 1);
}

static void run_twice(void)
{
    struct mm_page *const run = announce(mm_alloc_pages(4, 0));
    mm_free_pages(run, 4);
    mm_free_pages(run, 4);
}

static void run_overlap(void)
{
    struct mm_page *const run = mm_alloc_pages(200, 0);
    mm_free_pages(announce(page_after(run, 130)), 1);
    mm_free_pages(run, 200);
}

static void huge_twice(void)
{
    struct mm_page *const run = announce(mm_alloc_pages(HUGE_PAGES, 0));
    mm_free_pages(run, HUGE_PAGES);
    mm_free_pages(run, HUGE_PAGES);
}

static void run_past_end(void)
{
    mm_free_pages(announce(mm_alloc_pages(1, 0)), SIZE_MAX);
}

/* Descriptors lie in reserved pages. */
static void page_reserved(void)
{
    mm_free_pages(announce(mm_address_to_page(mm_alloc_pages(1, 0))), 1);
}

static void page_of_slab(void)
{
    mm_free_pages(announce(mm_address_to_page(mm_kmalloc(64, 0))), 1);
}

static void page_by_address(void)
{
    mm_free_pages(misuse_announce(mm_page_address(mm_alloc_pages(1, 0))), 1);
}

static void page_shared(void)
{
    struct mm_page *const run = mm_alloc_pages(3, 0);
    mm_page_get(announce(page_after(run, 1)));
    mm_free_pages(run, 3);
}

static void page_get_free(void)
{
    struct mm_page *const page = announce(mm_alloc_pages(1, 0));
    mm_free_pages(page, 1);
    mm_page_get(page);
}

static void page_put_twice(void)
{
    struct mm_page *const page = announce(mm_alloc_pages(1, 0));
    mm_page_put(page);
    mm_page_put(page);
}

static void page_get_overflow(void)
{
    struct mm_page *const page = announce(mm_alloc_pages(1, 0));
    for (uint32_t more = 0; more < 1U << 24; more++)
        mm_page_get(page);
}

static void page_both_hints(void)
{
    (void)mm_alloc_pages(1, MM_MOVABLE | MM_RECLAIMABLE);
}

static void page_owner_free(void)
{
    struct mm_page *const page = announce(mm_alloc_pages(1, 0));
    mm_free_pages(page, 1);
    mm_page_set_owner(page, 1);
}

static void page_owner_tail(void)
{
    struct mm_page *const first = mm_alloc_pages(4, MM_MOVABLE);
    mm_page_get(first); /* each page now has a state of its own */
    mm_page_set_owner(announce(mm_pfn_to_page(mm_page_to_pfn(first) + 1)), 1);
}

/* As xv6's kalloc and kfree. */
__attribute__((noinline)) static struct mm_page *wrapped_alloc(void)
{
    const unsigned long saved = mm_caller_begin(__builtin_return_address(0));
    struct mm_page *const page = mm_alloc_pages(1, 0);
    mm_caller_end(saved);
    return page;
}

__attribute__((noinline)) static void wrapped_free(struct mm_page *page)
{
    const unsigned long saved = mm_caller_begin(__builtin_return_address(0));
    mm_free_pages(page, 1);
    mm_caller_end(saved);
}

static void page_twice_wrapped(void)
{
    struct mm_page *const page = announce(wrapped_alloc());
    wrapped_free(page);
    wrapped_free(page);
}

const struct test page_misuses[] = {
    {"page-twice", page_twice},
    {"page-twice-drained", page_twice_drained},
    {"page-twice-remote", page_twice_remote},
    {"run-twice", run_twice},
    {"run-overlap", run_overlap},
    {"huge-twice", huge_twice},
    {"run-past-end", run_past_end},
    {"page-reserved", page_reserved},
    {"page-of-slab", page_of_slab},
    {"page-by-address", page_by_address},
    {"page-shared", page_shared},
    {"page-get-free", page_get_free},
    {"page-put-twice", page_put_twice},
    {"page-get-overflow", page_get_overflow},
    {"page-both-hints", page_both_hints},
    {"page-owner-free", page_owner_free},
    {"page-owner-tail", page_owner_tail},
    {"page-twice-wrapped", page_twice_wrapped},
    {NULL, NULL},
};
