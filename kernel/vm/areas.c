/* kernel/lib/areas.h in the kernel. */
#include "kernel/lib/areas.h"
#include "kernel/vm/move.h"
#include "kernel/vm/vmalloc.h"

static uintptr_t address_of(const struct hartwood_area *area, size_t page)
{
    return (uintptr_t)area + page * PAGE_SIZE;
}

struct hartwood_area *hartwood_area_alloc(size_t pages, unsigned mm_flags)
{
    return pages <= mm_estimate_free_pages() ? vmalloc(pages * PAGE_SIZE, mm_flags) : NULL;
}

void hartwood_area_free(struct hartwood_area *area)
{
    vfree(area);
}

uint64_t hartwood_area_swap(struct hartwood_area *area, size_t page, uint64_t word)
{
    uint64_t *const place = (uint64_t *)address_of(area, page);
    const uint64_t old = *place;
    *place = word;
    return old;
}

struct hartwood_frame hartwood_area_frame(struct hartwood_area *area, size_t page)
{
    struct sv39_mapping mapping = {0};
    vm_lookup(address_of(area, page), &mapping);
    return (struct hartwood_frame){mapping.physical, mapping.page_size > PAGE_SIZE};
}

bool hartwood_areas_move(struct mm_page *from, struct mm_page *to, size_t n)
{
    return vm_move(from, to, n, NULL);
}

void hartwood_areas_evacuate(uint64_t start, uint64_t end)
{
    vm_evacuate(start, end);
}
