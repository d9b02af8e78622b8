/* kernel/lib/areas.h on the simulator. */
#include "kernel/lib/areas.h"

#include <hartwood/mm.h>

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

/* A page's owner word is the address of its element of `pages`. */
struct hartwood_area {
    struct hartwood_area *next;
    size_t count;
    struct mm_page *pages[];
};

static pthread_mutex_t area_lock = PTHREAD_MUTEX_INITIALIZER;
static struct hartwood_area
    *areas; /* guarded by area_lock, as is each listed area and its memory */

struct hartwood_area *hartwood_area_alloc(size_t pages, unsigned mm_flags)
{
    if (pages > mm_estimate_free_pages())
        return NULL;
    struct hartwood_area *const area = malloc(sizeof(*area) + pages * sizeof(struct mm_page *));
    if (area == NULL)
        return NULL;
    area->count = mm_alloc_page_batch(area->pages, pages, mm_flags | MM_MOVABLE);
    if (area->count != pages) {
        mm_free_page_batch(area->pages, area->count);
        free(area);
        return NULL;
    }
    pthread_mutex_lock(&area_lock);
    for (size_t i = 0; i < pages; i++)
        mm_page_set_owner(area->pages[i], (uintptr_t)&area->pages[i]);
    area->next = areas;
    areas = area;
    pthread_mutex_unlock(&area_lock);
    return area;
}

void hartwood_area_free(struct hartwood_area *area)
{
    pthread_mutex_lock(&area_lock);
    struct hartwood_area **link = &areas;
    while (*link != area)
        link = &(*link)->next;
    *link = area->next;
    pthread_mutex_unlock(&area_lock);
    mm_free_page_batch(area->pages, area->count);
    free(area);
}

uint64_t hartwood_area_swap(struct hartwood_area *area, size_t page, uint64_t word)
{
    pthread_mutex_lock(&area_lock);
    uint64_t *const place = mm_page_address(area->pages[page]);
    const uint64_t old = *place;
    *place = word;
    pthread_mutex_unlock(&area_lock);
    return old;
}

struct hartwood_frame hartwood_area_frame(struct hartwood_area *area, size_t page)
{
    pthread_mutex_lock(&area_lock);
    const uint64_t pfn = mm_page_to_pfn(area->pages[page]);
    pthread_mutex_unlock(&area_lock);
    return (struct hartwood_frame){.physical = pfn << MM_PAGE_SHIFT};
}

/* NULL if the page belongs to no area, or to one that is being freed. */
static struct mm_page **element_of(const struct mm_page *page)
{
    const uintptr_t owner = mm_page_owner(page);
    for (struct hartwood_area *area = areas; area != NULL; area = area->next) {
        const size_t index = (owner - (uintptr_t)area->pages) / sizeof(struct mm_page *);
        if (index < area->count && area->pages[index] == page)
            return &area->pages[index];
    }
    return NULL;
}

bool hartwood_areas_move(struct mm_page *from, struct mm_page *to, size_t n)
{
    pthread_mutex_lock(&area_lock);
    struct mm_page **const element = n == 1 ? element_of(from) : NULL;
    if (element != NULL) {
        memcpy(mm_page_address(to), mm_page_address(from), MM_PAGE_SIZE);
        mm_page_set_owner(to, (uintptr_t)element); /* it may have been copied before it was set */
        *element = to;
    }
    pthread_mutex_unlock(&area_lock);
    return element != NULL;
}

/* Every page of an area is a single one here. */
void hartwood_areas_evacuate(uint64_t start, uint64_t end)
{
    (void)start, (void)end;
}
