/* Replaces kernel/kalloc.c of xv6-riscv; docs/porting.md has the steps. */
#include "hartwood_port.h"
#include "memlayout.h"
#include "param.h"

#include <hartwood/mm.h>
#include <hartwood/setup.h>

void kinit(void);
void *kalloc(void);
void kfree(void *address);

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

void *kalloc(void)
{
    const struct mm_page *const page = mm_alloc_pages(1, 0);
    return page != NULL ? mm_page_address(page) : NULL;
}

/* Drops a reference, so that copy-on-write needs only mm_page_get for each further mapping. */
void kfree(void *address)
{
    struct mm_page *const page = mm_address_to_page(address);
    if (page == NULL || (uintptr_t)address % MM_PAGE_SIZE != 0)
        hartwood_port_panic("kfree: not the address of a page");
    mm_page_put(page);
}
