/* kmalloc: size classes, and whole pages where those fit as well. */

#include "mm/objects/checked.h"
#include "mm/objects/magazine.h"
#include "mm/objects/red_zone.h"
#include "mm/objects/registry.h"
#include "mm/pages/serve.h"

#define MM_TABLED_CLASSES 29 /* those up to MM_TABLED_MAX */

/*
 * Above 64, four steps to each doubling, so that a request wastes less than a quarter. Whole pages
 * supply the steps that are missing, and all from 16 KiB on.
 */
static const uint16_t class_sizes[MM_SIZE_CLASSES] = {
    8,    16,   32,   48,   64,   80,   96,   112,  128,   160,   192,  224,
    256,  320,  384,  448,  512,  640,  768,  896,  1024,  1280,  1536, 1792,
    2048, 2560, 3072, 3584, 4096, 5120, 6144, 7168, 10240, 14336,
};

void mm_size_classes_init(struct mm_cache *classes, struct mm_slab_cpu *slab_cpus)
{
    mm_caches = classes;
    size_t step = 0;
    for (unsigned index = 0; index < MM_SIZE_CLASSES; index++) {
        const uint32_t size = class_sizes[index];
        const size_t offset = mm_class_index(index, false) * sizeof(struct mm_cache_cpu);
        struct mm_cache *const cache = &classes[index];
        *cache = (struct mm_cache){
            .identity = MM_USE_CLASS + index,
            .size = size,
            .align = size & -size,
            .cpus = (char *)mm_cpu_of(0)->classes + offset,
            .cpu_stride = mm_class_index(MM_SIZE_CLASSES, false) * sizeof(struct mm_cache_cpu),
            .slab_cpus = slab_cpus + (size_t)index * sync_cpu_count(),
            .next = index + 1 < MM_SIZE_CLASSES ? cache + 1 : NULL,
        };
        char name[sizeof(cache->name)];
        sync_format(name, sizeof(name), "kmalloc-%u", (unsigned)size);
        mm_cache_init(cache, name);

        for (; index < MM_TABLED_CLASSES && step < size / MM_CLASS_STEP; step++) {
            for (unsigned id = 0; id < sync_cpu_count(); id++)
                mm_cpu_of(id)->class_offsets[step] = (uint16_t)offset;
        }
    }
}

SYNC_INLINE size_t offset_of_size(const struct mm_cpu *cpu, size_t size)
{
    const uint16_t *const offsets = cpu->class_offsets;
    return offsets[(size - 1) / MM_CLASS_STEP];
}

/* NULL if whole pages fit as well. A power of two that divides size also aligns the class. */
static struct mm_cache *class_of_size(size_t size)
{
    if (size <= MM_TABLED_MAX) {
        const size_t index = offset_of_size(mm_cpu_of(0), size) / sizeof(struct mm_cache_cpu);
        return &mm_caches[index / MM_SLAB_KINDS - 1]; /* this undoes mm_class_index */
    }
    for (unsigned index = MM_TABLED_CLASSES; index < MM_SIZE_CLASSES; index++) {
        if (size <= class_sizes[index])
            return class_sizes[index] < align_up(size, MM_PAGE_SIZE) ? &mm_caches[index] : NULL;
    }
    return NULL;
}

static struct mm_cache *class_for(size_t size, size_t align)
{
    return align <= MM_PAGE_SIZE && size <= class_sizes[MM_SIZE_CLASSES - 1]
               ? class_of_size(align_up(size, align))
               : NULL;
}

SYNC_NOINLINE static void *alloc(size_t size, unsigned flags, size_t align, const void *site)
{
    if (size == 0 || !is_power_of_two(align))
        return NULL;
    struct mm_cache *const cache = class_for(size, align);
    const struct mm_terms terms = mm_terms_of(flags, true);
    return cache != NULL ? mm_alloc_object(cache, size, terms, flags & MM_ZERO, site)
                         : mm_large_alloc(size, align, terms, flags & MM_ZERO, site);
}

SYNC_INLINE void *alloc_tabled(size_t size, unsigned flags)
{
    const struct mm_section section = mm_stay_on_cpu(NULL);
    struct mm_cpu *const cpu = section.cpu;
    const size_t offset = offset_of_size(cpu, size) + mm_kind_bytes(flags, MM_RECLAIMABLE);
    struct mm_cache_cpu *const local = (struct mm_cache_cpu *)((char *)cpu->classes + offset);
    void *object;
    if (SYNC_LIKELY(sync_gate_try_enter(&cpu->sync) && mm_try_pop_object(cpu, local, 0, &object))) {
        mm_leave(section);
        return object;
    }
    mm_back_out(section);
    return alloc(size, flags, 1, NULL);
}

SYNC_FAST_PATH void *mm_kmalloc(size_t size, unsigned flags)
{
    if (MM_FAST_PATHS && SYNC_LIKELY(size - 1 < MM_TABLED_MAX)) {
        if (SYNC_LIKELY(flags == 0))
            return alloc_tabled(size, 0);
        if ((flags & ~(MM_MISS_FLAGS | MM_RECLAIMABLE)) == 0)
            return alloc_tabled(size, flags);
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

/* The page that an object starts in, and its size class unless it is large. */
struct found {
    struct mm_page *page;
    struct mm_cache *cache;
};

/* This is outside the gate, so whatever acts on the answer verifies it again. */
static struct found find(const void *object, const void *site)
{
    struct mm_page *const page = mm_address_to_page(object);
    const unsigned use = page != NULL ? mm_page_use(page) : MM_USE_NONE;
    if (use >= MM_USE_CLASS)
        return (struct found){page, &mm_caches[use - MM_USE_CLASS]};
    if (use != MM_USE_LARGE || (uintptr_t)object % MM_PAGE_SIZE != 0)
        mm_foreign_pointer(NULL, object, site);
    return (struct found){page, NULL};
}

SYNC_NOINLINE static void free_any(void *object, const void *site)
{
    if (object == NULL)
        return;
    const struct found found = find(object, site);
    if (found.cache != NULL)
        mm_free_object(found.cache, found.page, object, site);
    else
        mm_large_free(found.page, site);
}

SYNC_INLINE void kfree_from(void *object, const void *site)
{
    if (MM_FAST_PATHS) {
        const struct mm_section section = mm_stay_on_cpu(NULL);
        struct mm_cpu *const cpu = section.cpu;
        const struct mm_page *page;
        if (SYNC_UNLIKELY(!mm_find_at_home(cpu, object, &page))) {
            mm_release_cpu(section);
        } else if (SYNC_LIKELY(
                       sync_gate_try_enter(&cpu->sync) &&
                       mm_try_push_object(&cpu->classes[page->class_index], 0, page, object))) {
            mm_leave(section);
            return;
        } else {
            mm_back_out(section);
        }
    }
    free_any(object, site);
}

SYNC_FAST_PATH void mm_kfree(void *object)
{
    kfree_from(object, MM_CALL_SITE);
}

/* Panics if the object is free. */
static size_t usable_size(struct found found, const void *object, const void *site)
{
    return found.cache != NULL ? mm_object_size(found.cache, found.page, object, site)
                               : found.page->large.bytes;
}

size_t mm_ksize(const void *object)
{
    return object != NULL ? usable_size(find(object, MM_CALL_SITE), object, MM_CALL_SITE) : 0;
}

/* An object in a slab keeps its slot, and so can only shrink. */
static bool resize_in_place(struct found found, void *object, size_t size, struct mm_terms terms,
                            const void *site)
{
    if (found.cache == NULL)
        return mm_large_resize(found.page, size, terms, site);
    if (size > found.cache->size || !mm_zone_is_allowed(terms, mm_zone_of(found.page)))
        return false;
    if (HARTWOOD_DEBUG) {
        const struct mm_section section = mm_enter(site);
        mm_debug_object_shrunk(found.cache, object, size);
        mm_leave(section);
    }
    return true;
}

/* Returns where the object is afterwards, or NULL. It was `old_size` bytes long. */
static void *resize(struct found found, void *object, size_t old_size, size_t size, size_t align,
                    unsigned flags, const void *site)
{
    const struct mm_terms terms = mm_terms_of(flags, true);
    /* Debug builds move the object if they can, which exposes stale pointers to it. */
    struct mm_cache *const cache = class_for(size, align);
    const bool aligned = ((uintptr_t)object & (align - 1)) == 0;
    const bool suits = found.cache == cache || (found.cache == NULL && size > old_size);
    if (suits && aligned && MM_FAST_PATHS && resize_in_place(found, object, size, terms, site))
        return object;

    /* A smaller place is not worth disturbing other CPUs for. */
    const bool shrinks = size <= old_size;
    const bool can_stay = shrinks && aligned && !mm_is_confined(terms);
    const unsigned effort = (can_stay ? (flags & ~MM_INSIST) | MM_TRY : flags) & ~MM_ZERO;
    void *const moved =
        MM_FAST_PATHS && align == 1 ? mm_kmalloc(size, effort) : alloc(size, effort, align, site);
    if (moved != NULL) {
        __builtin_memcpy(moved, object, min_size(size, old_size));
        kfree_from(object, site);
        return moved;
    }
    if (aligned && (shrinks || found.cache == NULL) &&
        resize_in_place(found, object, size, terms, site))
        return object;
    return shrinks || found.cache != NULL || align > MM_PAGE_SIZE
               ? NULL
               : mm_large_slide(found.page, size, terms, site);
}

static void *reallocate(void *object, size_t size, size_t align, unsigned flags, const void *site)
{
    if (object == NULL || !is_power_of_two(align))
        return alloc(size, flags, align, site);
    if (size == 0) {
        free_any(object, site);
        return NULL;
    }
    const struct found found = find(object, site);
    const size_t old_size = usable_size(found, object, site);
    char *const resized = resize(found, object, old_size, size, align, flags, site);
    if (resized != NULL && (flags & MM_ZERO)) {
        const size_t kept = min_size(size, old_size);
        __builtin_memset(resized + kept, 0, usable_size(find(resized, site), resized, site) - kept);
    }
    return resized;
}

void *mm_krealloc(void *object, size_t size, unsigned flags)
{
    return reallocate(object, size, 1, flags, MM_CALL_SITE);
}

void *mm_krealloc_aligned(void *object, size_t size, size_t align, unsigned flags)
{
    return reallocate(object, size, align, flags, MM_CALL_SITE);
}
