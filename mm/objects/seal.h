/*
 * Every free object carries a seal in its header: its address, exclusive-or a secret, exclusive-or
 * its place in the upper half. The place is a magazine, or the CPU that is just freeing it, or on a
 * slab's free list the offset of the next object.
 *
 * The lower half is the same everywhere, and lets a second free be seen at once. If the caller has
 * overwritten it, or two CPUs free at the same moment, the object is listed twice, but its seal can
 * name only one place. Whoever takes an object from a place checks the seal and changes it, so the
 * other copy is caught before it is handed out.
 */
#ifndef MM_OBJECTS_SEAL_H
#define MM_OBJECTS_SEAL_H

#include "mm/objects/geometry.h"

#define MM_HEADER_BYTES   sizeof(uint64_t)
#define MM_PLACE_SHIFT    32
#define MM_PLACE_CPU_0    (MM_SLAB_END + 1)
#define MM_PLACE_MAGAZINE 0x80000000U /* with the low bits of the magazine's page number */

/* Constant after mm_seals_init. */
extern uint64_t mm_secret;
void mm_seals_init(uint64_t secret);

/* A key is the secret with a place. */
static inline uint64_t mm_key_of(uint32_t place)
{
    return mm_secret ^ (uint64_t)place << MM_PLACE_SHIFT;
}

static inline uint64_t mm_cpu_key(const struct mm_cpu *cpu)
{
    return mm_key_of(MM_PLACE_CPU_0 + cpu->sync.id);
}

static inline uint64_t mm_magazine_key(const struct mm_page *magazine)
{
    return mm_key_of(MM_PLACE_MAGAZINE |
                     (uint32_t)((uintptr_t)magazine->cached.slots / MM_PAGE_SIZE));
}

SYNC_INLINE uint64_t mm_seal(const void *object, uint64_t key)
{
    return (uintptr_t)object ^ key;
}

/* A caller's data may match by chance, so a match is only a reason to look in the caches. */
SYNC_INLINE bool mm_looks_sealed(uint64_t header, const void *object, uint64_t key)
{
    return (uint32_t)header == (uint32_t)mm_seal(object, key);
}

SYNC_INLINE uint64_t *mm_header_at(const void *object, size_t header_offset)
{
    return (uint64_t *)((uintptr_t)object + header_offset);
}

/* Under ASan the header is out of bounds for everyone but these two. */
static inline uint64_t mm_read_header(size_t header_offset, const void *object)
{
    const uint64_t *const at = mm_header_at(object, header_offset);
    HARTWOOD_PORT_EXPOSE(at, sizeof(*at));
    const uint64_t header = *at;
    HARTWOOD_PORT_HIDE(at, sizeof(*at));
    return header;
}

static inline void mm_write_header(size_t header_offset, void *object, uint64_t header)
{
    uint64_t *const at = mm_header_at(object, header_offset);
    HARTWOOD_PORT_EXPOSE(at, sizeof(*at));
    *at = header;
    HARTWOOD_PORT_HIDE(at, sizeof(*at));
}

/* The link of an object on a slab's free list; above MM_SLAB_END if it has no such seal. */
static inline uint64_t mm_read_link(size_t header_offset, const void *object)
{
    const uint64_t rest = mm_read_header(header_offset, object) ^ mm_seal(object, mm_secret);
    return rest >> MM_PLACE_SHIFT | rest << MM_PLACE_SHIFT;
}

static inline bool mm_link_is_sound(const struct mm_slots *slots, uint64_t link)
{
    return link == MM_SLAB_END || mm_is_object_start(slots, link);
}

#endif
