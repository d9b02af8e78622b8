#include "kernel/vm/vm.h"

#include "kernel/vm/space.h"

#define PHYSICAL_LIMIT ((uint64_t)1 << 56)

static bool is_valid_range(uintptr_t start, uint64_t size)
{
    return (start | size) % PAGE_SIZE == 0 && size != 0 && start >= VMALLOC_START &&
           start < IMAGE_START && size <= IMAGE_START - start;
}

static bool is_valid_access(enum sv39_access access)
{
    return access == SV39_READ || access == SV39_READ_WRITE;
}

bool vm_map(uintptr_t start, uint64_t physical, uint64_t size, enum sv39_access access)
{
    if (!is_valid_range(start, size) || !is_valid_access(access) || physical % PAGE_SIZE != 0 ||
        physical > PHYSICAL_LIMIT - size)
        return false;
    const unsigned long saved = vm_lock();
    const bool done = sv39_map(&vm_space, start, physical, size, access);
    vm_flush_and_unlock(saved);
    return done;
}

bool vm_protect(uintptr_t start, uint64_t size, enum sv39_access access)
{
    if (!is_valid_range(start, size) || !is_valid_access(access))
        return false;
    const unsigned long saved = vm_lock();
    const bool done = sv39_mapped_bytes(&vm_space, start, size) == size &&
                      sv39_protect(&vm_space, start, size, access);
    vm_flush_and_unlock(saved);
    return done;
}

static bool unmap(uintptr_t start, uint64_t size, bool free_pages)
{
    if (!is_valid_range(start, size))
        return false;
    const unsigned long saved = vm_lock();
    const bool done = sv39_unmap(&vm_space, start, size, free_pages);
    vm_flush_and_unlock(saved);
    return done;
}

bool vm_unmap(uintptr_t start, uint64_t size)
{
    return unmap(start, size, false);
}

/* No page that vm_populate mapped straddles an end of its range, so this cannot fail. */
void vm_release(uintptr_t start, uint64_t size)
{
    unmap(start, size, true);
}

/* Takes the lock for one page at a time, so that a large request keeps nobody waiting. */
static bool add_page(uintptr_t address, uint64_t size, unsigned mm_flags)
{
    const size_t frames = size / PAGE_SIZE;
    struct mm_page *const page = frames == 1 ? mm_alloc_pages(1, mm_flags)
                                             : mm_alloc_pages_aligned(frames, frames, mm_flags);
    if (page == NULL)
        return false;
    const uint64_t physical = mm_page_to_pfn(page) * PAGE_SIZE;
    const unsigned long saved = vm_lock();
    if (sv39_map(&vm_space, address, physical, size, SV39_READ_WRITE)) {
        if ((mm_flags & MM_MOVABLE) != 0)
            mm_page_set_owner(page, address);
        vm_unlock(saved);
        return true;
    }
    vm_flush_and_unlock(saved);
    mm_free_pages(page, frames);
    return false;
}

/* Small pages will do, so a huge one is not worth another hart's time unless the caller insists. */
static bool add_huge_page(uintptr_t address, uint64_t room, unsigned mm_flags)
{
    const unsigned effort = (mm_flags & MM_INSIST) != 0 ? 0 : MM_TRY;
    return address % HUGE_PAGE_SIZE == 0 && room >= HUGE_PAGE_SIZE &&
           add_page(address, HUGE_PAGE_SIZE, mm_flags | effort);
}

bool vm_populate(uintptr_t start, uint64_t size, unsigned mm_flags)
{
    if (!is_valid_range(start, size))
        return false;
    for (uint64_t done = 0; done < size;) {
        if (add_huge_page(start + done, size - done, mm_flags)) {
            done += HUGE_PAGE_SIZE;
        } else if (add_page(start + done, PAGE_SIZE, mm_flags)) {
            done += PAGE_SIZE;
        } else {
            vm_release(start, done);
            return false;
        }
    }
    vm_flush_and_unlock(vm_lock());
    return true;
}

bool vm_lookup_unlocked(uintptr_t address, struct sv39_mapping *mapping)
{
    return sv39_lookup(&vm_space, address, mapping);
}

bool vm_lookup(uintptr_t address, struct sv39_mapping *mapping)
{
    const unsigned long saved = vm_lock();
    const bool found = vm_lookup_unlocked(address, mapping);
    vm_unlock(saved);
    return found;
}
