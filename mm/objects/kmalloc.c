/* kmalloc: size classes up to a page, and blocks of whole pages above that. */
#include "mm/objects/kmalloc.h"

#include "mm/objects/checked.h"
#include "mm/pages/request.h"

/* Above 64, four steps to each doubling: a request wastes less than a quarter. */
static const uint16_t class_sizes[MM_SIZE_CLASSES] = {
    8,   16,  32,  48,  64,  80,   96,   112,  128,  160,  192,  224,  256,  320,  384,
    448, 512, 640, 768, 896, 1024, 1280, 1536, 1792, 2048, 2560, 3072, 3584, 4096,
};

void mm_size_classes_init(struct mm_cache_node *nodes)
{
    size_t step = 0;
    for (unsigned index = 0; index < MM_SIZE_CLASSES; index++) {
        const uint32_t size = class_sizes[index];
        struct mm_cache *const cache = &mm_state.classes[index];
        *cache = (struct mm_cache){
            .identity = MM_USE_CLASS + index,
            .size = size,
            .align = is_power_of_two(size) ? size : 16,
            .cpus = (unsigned char *)mm_class_at(mm_cpu_of(0), mm_class_offset(index)),
            .cpu_stride = sizeof(struct hartwood_cpu_area),
            .nodes = nodes + (size_t)index * mm_state.node_limit,
            .next = index + 1 < MM_SIZE_CLASSES ? cache + 1 : NULL,
        };
        char name[sizeof(cache->name)];
        sync_format(name, sizeof(name), "kmalloc-%u", (unsigned)size);
        mm_cache_init(cache, name);

        for (; step < size / MM_CLASS_STEP; step++) {
            for (unsigned id = 0; id < sync_cpu_count(); id++)
                mm_cpu_of(id)->class_offsets[step] = mm_class_offset(index);
        }
    }
}

ALWAYS_INLINE size_t offset_of_size(const struct mm_cpu *cpu, size_t size)
{
    const uint16_t *const offsets = cpu->class_offsets;
    return offsets[(size - 1) / MM_CLASS_STEP];
}

static struct mm_cache *class_of_size(size_t size)
{
    return &mm_state.classes[offset_of_size(mm_cpu_of(0), size) / sizeof(struct mm_cache_cpu) - 1];
}

static struct mm_cache *class_of_use(unsigned use)
{
    return &mm_state.classes[use - MM_USE_CLASS];
}

static size_t large_pages(size_t size)
{
    return mm_pages_for(size + (HARTWOOD_DEBUG ? MM_RED_ZONE : 0));
}

static void *attempt_large(struct mm_cpu *cpu, const struct mm_request *request)
{
    const size_t pages = large_pages(request->size);
    struct mm_page *const first =
        mm_take_block(cpu, MM_USE_LARGE, pages, request->align, request->flags);
    if (first == NULL)
        return NULL;
    first->large.bytes = HARTWOOD_DEBUG ? request->size : pages * MM_PAGE_SIZE;
    if (HARTWOOD_DEBUG)
        mm_debug_large_taken(first);
    return first;
}

static void *alloc_large(size_t size, size_t align, unsigned flags, const void *site)
{
    /* An aligned frame has an aligned address only as far as the direct map is aligned. */
    if (mm_pages_for(size) > mm_state.total_pages || mm_banks.direct_map_offset % align != 0)
        return NULL;
    const struct mm_page *const first =
        mm_serve(attempt_large,
                 (struct mm_request){
                     .size = size, .align = mm_pages_for(align), .flags = flags, .site = site});
    if (first == NULL)
        return NULL;
    void *const object = mm_page_address(first);
    if (flags & MM_ZERO)
        __builtin_memset(object, 0, first->large.bytes);
    return object;
}

OUT_OF_LINE static void *alloc(size_t size, unsigned flags, size_t align, const void *site)
{
    if (size == 0 || !is_power_of_two(align))
        return NULL;
    if (size > MM_CLASS_MAX || align > MM_CLASS_MAX)
        return alloc_large(size, align, flags, site);
    struct mm_cache *cache = class_of_size(size);
    while (cache->align < align)
        cache++;
    return mm_alloc_object(cache, size, flags, site);
}

FAST_PATH void *mm_kmalloc(size_t size, unsigned flags)
{
    if (!HARTWOOD_DEBUG && LIKELY(size - 1 < MM_CLASS_MAX && flags == 0)) {
        const struct mm_section section = mm_pin(NULL);
        struct mm_cpu *const cpu = section.cpu;
        struct mm_cache_cpu *const local = mm_class_at(cpu, offset_of_size(cpu, size));
        void *object;
        if (LIKELY(mm_try_pop_object(cpu, local, 0, &object))) {
            mm_leave(section);
            return object;
        }
        mm_back_out(section);
    }
    return alloc(size, flags, 1, MM_CALL_SITE);
}

void *mm_kmalloc_aligned(size_t size, size_t align, unsigned flags)
{
    return alloc(size, flags, align, MM_CALL_SITE);
}

void *mm_kcalloc(size_t count, size_t size, unsigned flags)
{
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes))
        return NULL;
    return alloc(bytes, flags | MM_ZERO, 1, MM_CALL_SITE);
}

/* A verified object: the page that it starts in, and its size class unless it is large. */
struct found {
    struct mm_page *page;
    struct mm_cache *cache;
};

static struct found find(const void *object, const void *site)
{
    struct mm_page *const page = mm_address_to_page(object);
    const unsigned use = page != NULL ? mm_page_use(page) : MM_USE_NONE;
    if (use >= MM_USE_CLASS) {
        mm_verify_object(class_of_use(use), page, object, site);
        return (struct found){page, class_of_use(use)};
    }
    if (use != MM_USE_LARGE || (uintptr_t)object % MM_PAGE_SIZE != 0)
        mm_foreign_pointer(NULL, object, site);
    return (struct found){page, NULL};
}

OUT_OF_LINE static void free_any(void *object, const void *site)
{
    if (object == NULL)
        return;
    const struct found found = find(object, site);
    if (found.cache != NULL) {
        mm_free_object(found.cache, found.page, object, site);
        return;
    }
    const struct mm_section section = mm_enter(site);
    if (HARTWOOD_DEBUG)
        mm_debug_large_given(found.page);
    mm_give_block(section.cpu, found.page);
    mm_leave(section);
}

FAST_PATH void mm_kfree(void *object)
{
    if (!HARTWOOD_DEBUG) {
        const struct mm_section section = mm_pin(NULL);
        struct mm_cpu *const cpu = section.cpu;
        const struct mm_page *page;
        if (UNLIKELY(!mm_find_at_home(cpu, object, &page))) {
            mm_unpin(section);
        } else if (LIKELY(mm_try_push_object(cpu, mm_class_at(cpu, page->class_offset), 0, page,
                                             object))) {
            mm_leave(section);
            return;
        } else {
            mm_back_out(section);
        }
    }
    free_any(object, MM_CALL_SITE);
}

/* As find, and it also panics if the object is free. */
static struct found find_live(const void *object, const void *site)
{
    const struct found found = find(object, site);
    if (found.cache != NULL)
        mm_verify_not_free(found.cache, found.page, object, site);
    return found;
}

static size_t usable_size(struct found found, const void *object)
{
    if (found.cache == NULL)
        return found.page->large.bytes;
    return HARTWOOD_DEBUG ? mm_debug_object_size(found.cache, object) : found.cache->size;
}

size_t mm_ksize(const void *object)
{
    return object != NULL ? usable_size(find_live(object, MM_CALL_SITE), object) : 0;
}

/* Whether a new object of this size would be just like the old one. */
static bool is_right_size(struct found found, size_t size)
{
    if (size > MM_CLASS_MAX)
        return found.cache == NULL && found.page->large.pages == mm_pages_for(size);
    return found.cache == class_of_size(size);
}

void *mm_krealloc(void *object, size_t size, unsigned flags)
{
    const void *const site = MM_CALL_SITE;
    if (object == NULL)
        return alloc(size, flags, 1, site);
    if (size == 0) {
        free_any(object, site);
        return NULL;
    }
    const struct found found = find_live(object, site);
    const size_t old_size = usable_size(found, object);

    /* Debug builds always move the object, which exposes stale pointers to it. */
    if (!HARTWOOD_DEBUG && is_right_size(found, size) &&
        mm_zone_is_allowed(flags, found.page->zone)) {
        if (flags & MM_ZERO)
            __builtin_memset((char *)object + size, 0, old_size - size);
        return object;
    }
    void *const moved = alloc(size, flags, 1, site);
    if (moved != NULL) {
        __builtin_memcpy(moved, object, min_size(size, old_size));
        free_any(object, site);
    }
    return moved;
}
