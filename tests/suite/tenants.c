#include "tests/suite/tenants.h"

#include "sync/atomic.h"
#include "tests/suite/suite.h"

static struct tenant {
    struct sync_u32 locked; /* guards the rest, and the page's contents */
    uint32_t version;       /* of the contents */
    struct mm_page *page;
} tenants[TENANT_SLOTS];

static tenant_consent *ask_consent;
static struct mm_stats at_begin;
static struct sync_u32 moved, refused, strangers;

static struct tenant *lock_slot(size_t slot)
{
    for (unsigned long spins = 0; sync_compare_swap(&tenants[slot].locked, 0, 1) != 0; spins++)
        hartwood_port_relax(spins);
    return &tenants[slot];
}

static void unlock_slot(struct tenant *tenant)
{
    sync_store_release(&tenant->locked, 0);
}

static uint64_t mark_of(const struct tenant *tenant)
{
    return (uint64_t)(tenant - tenants) << 48 | (uint64_t)tenant->version << 16;
}

static void write_contents(struct tenant *tenant)
{
    tenant->version++;
    pattern_write(mm_page_address(tenant->page), MM_PAGE_SIZE, mark_of(tenant));
}

static void check_contents(const struct tenant *tenant)
{
    CHECK(pattern_holds(mm_page_address(tenant->page), MM_PAGE_SIZE, mark_of(tenant)));
    CHECK(mm_page_owner(tenant->page) == (uintptr_t)tenant);
}

static bool rehouse(size_t slot, struct mm_page *from, struct mm_page *to)
{
    struct tenant *const tenant = lock_slot(slot);
    const bool is_there = tenant->page == from;
    if (is_there) {
        check_contents(tenant);
        tenant->page = to;
        if (slot % 2 == 0)
            mm_page_set_owner(from, 0); /* a tidy mover, which must not clear `to` as well */
        write_contents(tenant);
        check_contents(tenant);
    }
    unlock_slot(tenant);
    return is_there;
}

/* A kernel has movable pages of its own, and a new page has no owner yet. */
static bool move_tenant(struct mm_page *from, struct mm_page *to, void *table)
{
    CHECK(table == tenants && from != to);
    const size_t slot = (mm_page_owner(from) - (uintptr_t)tenants) / sizeof(*tenants);
    if (slot >= TENANT_SLOTS) {
        sync_fetch_add(&strangers, 1);
        return false;
    }
    const bool done =
        (ask_consent == NULL || ask_consent(slot, from, to)) && rehouse(slot, from, to);
    sync_fetch_add(done ? &moved : &refused, 1);
    return done;
}

void tenants_begin(tenant_consent *consent)
{
    ask_consent = consent;
    sync_store(&moved, 0);
    sync_store(&refused, 0);
    sync_store(&strangers, 0);
    mm_set_mover(move_tenant, tenants);
    at_begin = machine_stats();
}

void tenants_end(void)
{
    const struct mm_stats now = machine_stats();
    CHECK(now.moved_pages - at_begin.moved_pages == tenants_moved());
    CHECK(now.refused_moves - at_begin.refused_moves == tenants_refused() + sync_load(&strangers));
    mm_set_mover(NULL, NULL);
    for (size_t slot = 0; slot < TENANT_SLOTS; slot++)
        tenant_evict(slot);
}

/* The old page is freed outside the lock, so that the free can meet a move. */
static bool replace(size_t slot, struct mm_page *page)
{
    struct tenant *const tenant = lock_slot(slot);
    struct mm_page *const old = tenant->page;
    if (old != NULL)
        check_contents(tenant);
    tenant->page = page;
    if (page != NULL)
        write_contents(tenant);
    unlock_slot(tenant);
    if (old != NULL)
        mm_free_pages(old, 1);
    return old != NULL;
}

void tenant_admit(size_t slot, struct mm_page *page)
{
    CHECK(mm_page_owner(page) == 0);
    mm_page_set_owner(page, (uintptr_t)&tenants[slot]);
    replace(slot, page);
}

bool tenant_evict(size_t slot)
{
    return replace(slot, NULL);
}

struct mm_page *tenant_visit(size_t slot)
{
    struct tenant *const tenant = lock_slot(slot);
    struct mm_page *const page = tenant->page;
    if (page != NULL) {
        check_contents(tenant);
        write_contents(tenant);
    }
    unlock_slot(tenant);
    return page;
}

void tenants_settle(const struct plot *plot, const size_t *counts)
{
    for (size_t i = 0; i < plot->pages; i++) {
        struct mm_page *const page = mm_alloc_pages(1, MM_MOVABLE);
        if (!CHECK(page != NULL && plot_frame(plot, page) < plot->pages))
            return;
        tenant_admit(plot_frame(plot, page), page);
    }
    for (size_t frame = 0; frame < plot->pages; frame++) {
        const size_t count = counts[frame / BLOCK_FRAMES];
        if (frame * count % BLOCK_FRAMES >= count)
            tenant_evict(frame);
    }
}

size_t tenants_moved(void)
{
    return sync_load(&moved);
}

size_t tenants_refused(void)
{
    return sync_load(&refused);
}
