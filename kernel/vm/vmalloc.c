/* Hands out the addresses from VMALLOC_START to VMALLOC_END, first fit. */
#include "kernel/vm/vmalloc.h"

#include "kernel/vm/space.h"
#include "sync/print.h"
#include "sync/spinlock.h"

#define RANK_AREAS 90 /* never held together with the lock of the page tables */

struct area {
    uintptr_t start;
    uint64_t size;
    bool in_use; /* between vmalloc's return and vfree; before and after, it only keeps its place */
    struct area *next;
};

static struct sync_lock area_lock = SYNC_LOCK_INIT("vmalloc", RANK_AREAS);
static struct area *areas; /* sorted by address; guarded by area_lock, as is each area */

static bool insert(struct area *area)
{
    const unsigned long saved = sync_lock_irq(&area_lock);
    struct area **link = &areas;
    const uint64_t align = area->size >= HUGE_PAGE_SIZE ? HUGE_PAGE_SIZE : PAGE_SIZE;
    area->start = VMALLOC_START + align;
    for (; *link != NULL && (*link)->start < area->start + area->size + PAGE_SIZE;
         link = &(*link)->next)
        area->start = align_up((*link)->start + (*link)->size + PAGE_SIZE, align);
    const bool fits = area->start + area->size < VMALLOC_END;
    if (fits) {
        area->next = *link;
        *link = area;
    }
    sync_unlock_irq(&area_lock, saved);
    return fits;
}

static void discard(struct area *area)
{
    const unsigned long saved = sync_lock_irq(&area_lock);
    struct area **link = &areas;
    while (*link != area)
        link = &(*link)->next;
    *link = area->next;
    sync_unlock_irq(&area_lock, saved);
    mm_kfree(area);
}

/* The area at `start`, or NULL if there is none or it was in that state already. */
static struct area *set_in_use(uintptr_t start, bool in_use)
{
    const unsigned long saved = sync_lock_irq(&area_lock);
    struct area *area = areas;
    while (area != NULL && (area->start != start || area->in_use == in_use))
        area = area->next;
    if (area != NULL)
        area->in_use = in_use;
    sync_unlock_irq(&area_lock, saved);
    return area;
}

void *vmalloc(size_t size, unsigned mm_flags)
{
    if (size == 0 || size > VMALLOC_END - VMALLOC_START)
        return NULL;
    struct area *const area = mm_kmalloc(sizeof(*area), MM_ZERO);
    if (area == NULL)
        return NULL;
    area->size = align_up(size, PAGE_SIZE);
    if (!insert(area)) {
        mm_kfree(area);
        return NULL;
    }
    const uintptr_t start = area->start;
    const unsigned mobility = (mm_flags & MM_RECLAIMABLE) != 0 ? 0 : MM_MOVABLE;
    if (!vm_populate(start, area->size, mm_flags | mobility)) {
        discard(area);
        return NULL;
    }
    set_in_use(start, true);
    return (void *)start;
}

void vfree(void *address)
{
    if (address == NULL)
        return;
    struct area *const area = set_in_use((uintptr_t)address, false);
    if (area == NULL)
        sync_panic("vfree(%p): vmalloc did not return this, or it is already free", address);
    vm_release(area->start, area->size);
    discard(area);
}
