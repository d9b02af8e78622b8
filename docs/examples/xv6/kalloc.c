/* Replaces kernel/kalloc.c of xv6-riscv; docs/porting.md has the steps. */
#include "hartwood_port.h"
#include "memlayout.h"
#include "param.h"

#include <hartwood/mm.h>
#include <hartwood/setup.h>

/* xv6 knows kinit, kalloc and kfree. Add those of the others that you use to its defs.h. */
void kinit(void);
void *kalloc(void);
void *kalloc_user(void);
void kfree(void *address);
void *superalloc(void);
void superfree(void *address);

#define SUPERPAGE_PAGES 512 /* 2 MiB */

/* Reports of the debug build should name the code that called this file, and not this file. */
#define CALLER __builtin_return_address(0)

extern char end[]; /* of the kernel, from kernel.ld */

struct hartwood_cpu_area kalloc_cpus[NCPU];

/* xv6 maps all memory at its physical address, so this works before paging is on and after. */
void kinit(void)
{
    const struct mm_range ram = {.start = (uintptr_t)end, .end = PHYSTOP};
    const struct mm_zone_share zone = {MM_BUDDY, 100};
    const struct mm_config config = {.ranges = &ram,
                                     .range_count = 1,
                                     .cpu_areas = kalloc_cpus,
                                     .cpus = NCPU,
                                     .zones = &zone,
                                     .zone_count = 1};
    const char *const problem = mm_init(&config);
    if (problem != NULL)
        hartwood_port_panic(problem);
}

static void *take(size_t pages, unsigned flags, const void *caller)
{
    const unsigned long saved = mm_caller_begin(caller);
    const struct mm_page *const page =
        pages == 1 ? mm_alloc_pages(1, flags) : mm_alloc_pages_aligned(pages, pages, flags);
    mm_caller_end(saved);
    return page != NULL ? mm_page_address(page) : NULL;
}

void *kalloc(void)
{
    return take(1, 0, CALLER);
}

/*
 * For a process's memory. These pages are kept apart from the kernel's, so when processes exit,
 * whole 2 MiB blocks come free. Nothing is moved, because no mover is set.
 */
void *kalloc_user(void)
{
    return take(1, MM_MOVABLE, CALLER);
}

/* 2 MiB of a process's memory, aligned to 2 MiB. Each of its pages may also go to kfree alone. */
void *superalloc(void)
{
    return take(SUPERPAGE_PAGES, MM_MOVABLE, CALLER);
}

/* Drops a reference, so that copy-on-write needs only mm_page_get for each further mapping. */
void kfree(void *address)
{
    struct mm_page *const page = mm_address_to_page(address);
    if (page == NULL || (uintptr_t)address % MM_PAGE_SIZE != 0)
        hartwood_port_panic("kfree: not the address of a page");
    const unsigned long saved = mm_caller_begin(CALLER);
    mm_page_put(page);
    mm_caller_end(saved);
}

void superfree(void *address)
{
    struct mm_page *const page = mm_address_to_page(address);
    if (page == NULL || (uintptr_t)address % (SUPERPAGE_PAGES * MM_PAGE_SIZE) != 0)
        hartwood_port_panic("superfree: not the address of a superpage");
    const unsigned long saved = mm_caller_begin(CALLER);
    mm_free_pages(page, SUPERPAGE_PAGES);
    mm_caller_end(saved);
}
