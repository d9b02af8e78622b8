/* A correct object allocator in the course's style. test_objects.py makes others by editing it. */
#include <list.h>
#include <pmm.h>

#define CLASSES 8 /* 8 to 1,024 bytes */

/* At the start of each slab, and of each large block. */
struct slab {
    list_entry_t link; /* in `partial`, while it has a free object */
    void *unused;
    size_t used, kind;
    size_t pages; /* 0 for a slab */
};

void slub_init(void);
void *slub_alloc(size_t size);
void slub_free(void *object);

static list_entry_t partial[CLASSES];

void slub_init(void)
{
    for (size_t kind = 0; kind < CLASSES; kind++)
        list_init(&partial[kind]);
}

static struct slab *take(size_t count)
{
    struct Page *const page = alloc_pages(count);
    if (page == NULL)
        return NULL;
    return page2kva(page);
}

static void push(struct slab *slab, void *object)
{
    *(void **)object = slab->unused;
    slab->unused = object;
}

static bool grow(size_t kind)
{
    struct slab *const slab = take(1);
    if (slab == NULL)
        return false;
    slab->unused = NULL;
    slab->used = 0;
    slab->kind = kind;
    slab->pages = 0;
    const size_t size = 8UL << kind;
    for (size_t offset = sizeof(*slab); offset + size <= PGSIZE; offset += size)
        push(slab, (char *)slab + offset);
    list_add(&partial[kind], &slab->link);
    return true;
}

static void *alloc_large(size_t size)
{
    const size_t count = (size + sizeof(struct slab) + PGSIZE - 1) / PGSIZE;
    struct slab *const block = take(count);
    if (block == NULL)
        return NULL;
    block->pages = count;
    return block + 1;
}

void *slub_alloc(size_t size)
{
    size_t kind = 0;
    while (kind < CLASSES && 8UL << kind < size)
        kind++;
    if (kind == CLASSES)
        return alloc_large(size);
    if (list_empty(&partial[kind]) && !grow(kind))
        return NULL;
    struct slab *const slab = to_struct(list_next(&partial[kind]), struct slab, link);
    void *const object = slab->unused;
    slab->unused = *(void **)object;
    slab->used++;
    if (slab->unused == NULL)
        list_del(&slab->link);
    return object;
}

void slub_free(void *object)
{
    struct slab *const slab = ROUNDDOWN(object, PGSIZE);
    if (slab->pages != 0) {
        free_pages(kva2page(slab), slab->pages);
        return;
    }
    if (slab->unused == NULL)
        list_add(&partial[slab->kind], &slab->link);
    push(slab, object);
    if (--slab->used == 0) {
        list_del(&slab->link);
        free_page(kva2page(slab));
    }
}
