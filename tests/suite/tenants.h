/*
 * Movable pages as a kernel would keep them: a table of slots, each with a lock, and a mover that
 * finds a page's slot by its owner word. Any CPU may use any slot at any time.
 */
#ifndef TESTS_SUITE_TENANTS_H
#define TESTS_SUITE_TENANTS_H

#include "tests/suite/plot.h"

#define TENANT_SLOTS (4 * BLOCK_FRAMES)

/* Called for each tenant that the mover is offered, with no lock held. False refuses the move. */
typedef bool tenant_consent(size_t slot, struct mm_page *from, struct mm_page *to);

/* Installs the mover. A NULL `consent` agrees to every move. */
void tenants_begin(tenant_consent *consent);

/* Checks and frees the tenants that are left, compares the statistics, and removes the mover. */
void tenants_end(void);

/* Moves a page from mm_alloc_pages(1, MM_MOVABLE) in; a tenant that was there is freed. */
void tenant_admit(size_t slot, struct mm_page *page);

/* Checks the tenant's contents and frees its page. False: the slot was empty. */
bool tenant_evict(size_t slot);

/* Checks the contents and writes new ones. Returns where the tenant was then, or NULL. */
struct mm_page *tenant_visit(size_t slot);

/* Leaves counts[b] tenants spread over block b of a free plot. Each slot is its tenant's frame. */
void tenants_settle(const struct plot *plot, const size_t *counts);

/* Since tenants_begin. */
size_t tenants_moved(void);
size_t tenants_refused(void);

#endif
