/*
 * Sv39 page tables. Nothing here locks, allocates or touches a TLB: kernel/vm/vm.c does.
 * Addresses and sizes are multiples of PAGE_SIZE. No table but the root is ever left empty.
 */
#ifndef ARCH_RISCV_SV39_H
#define ARCH_RISCV_SV39_H

#include "arch/riscv/layout.h"
#include "sync/base.h"

#define SV39_ENTRIES    512
#define SV39_ROOT_LEVEL 2

/* The R, W and X bits of an entry. Nothing is both writable and executable. */
enum sv39_access {
    SV39_READ = 0x2,
    SV39_READ_WRITE = 0x6,
    SV39_READ_EXECUTE = 0xa,
};

#define SV39_VALID          0x01U
#define SV39_GLOBAL         0x20U
#define SV39_ACCESSED_DIRTY 0xc0U /* always set, since some harts fault instead of setting them */

/* Goes into every leaf, since all that the kernel maps is RAM. Set before paging is on. */
extern uint64_t sv39_ram_type;

SYNC_INLINE uint64_t sv39_branch(uint64_t physical)
{
    return physical >> 2 | SV39_VALID;
}

SYNC_INLINE uint64_t sv39_leaf(uint64_t physical, enum sv39_access access)
{
    return sv39_branch(physical) | SV39_GLOBAL | SV39_ACCESSED_DIRTY | access | sv39_ram_type;
}

/* What one entry covers: 4 KiB at level 0, 2 MiB at 1, 1 GiB at 2. */
SYNC_INLINE uint64_t sv39_span(unsigned level)
{
    return PAGE_SIZE << (9 * level);
}

SYNC_INLINE size_t sv39_index(uintptr_t address, unsigned level)
{
    return (address >> (12 + 9 * level)) % SV39_ENTRIES;
}

/* Where the part of [address, end) that one entry covers ends. */
SYNC_INLINE uintptr_t sv39_end_of_part(uintptr_t address, uintptr_t end, unsigned level)
{
    const uint64_t span = sv39_span(level);
    return address + min_size(span - address % span, end - address);
}

SYNC_INLINE uint64_t sv39_satp(uint64_t physical_root)
{
    return (uint64_t)8 << 60 | physical_root / PAGE_SIZE;
}

/* Opens a page that a TLB may still refer to. To a hart that walks it, neither word is valid. */
struct sv39_retired {
    struct sv39_retired *next;
    uint64_t size;
};

struct sv39_space {
    uint64_t *root;
    void *(*take_table)(void);    /* a zeroed page in the direct map, or NULL */
    struct sv39_retired *retired; /* free these after a flush */
};

struct sv39_mapping {
    uint64_t physical; /* of the very byte that was asked about */
    uint64_t page_size;
    enum sv39_access access;
};

/* Where nothing is mapped, it returns false and page_size is the size of the empty entry. */
bool sv39_lookup(const struct sv39_space *space, uintptr_t address, struct sv39_mapping *mapping);
uint64_t sv39_mapped_bytes(const struct sv39_space *space, uintptr_t start, uint64_t size);

/* Uses the largest pages that fit. False, with nothing changed: some is mapped, or no table. */
bool sv39_map(struct sv39_space *space, uintptr_t start, uint64_t physical, uint64_t size,
              enum sv39_access access);

/*
 * Both split a large page that the range cuts, and return false, with every address mapped as it
 * was, if there is no table for that. They skip what is not mapped. `retire_pages` is for
 * pages that belong to the mapping.
 */
bool sv39_unmap(struct sv39_space *space, uintptr_t start, uint64_t size, bool retire_pages);
bool sv39_protect(struct sv39_space *space, uintptr_t start, uint64_t size,
                  enum sv39_access access);

/* Clears the leaf at `address` but keeps its table, so that sv39_map can refill it and not fail. */
void sv39_withdraw(struct sv39_space *space, uintptr_t address);

#endif
