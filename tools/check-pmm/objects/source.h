/*
 * In the child: where an object allocator's pages come from. That is a correct manager of the
 * checker's own, which sees every page that comes and goes. Only an allocator that is bound to a
 * manager in the same file runs on that one.
 */
#ifndef CHECK_PMM_OBJECTS_SOURCE_H
#define CHECK_PMM_OBJECTS_SOURCE_H

#include "tools/check-pmm/objects/subject.h"
#include "tools/check-pmm/trial/outcome.h"

/* With `dirty`, each page that the checker's manager hands out is full of junk. */
void source_start(const struct subject *subject, bool dirty);
size_t source_free_pages(void);
/* From now on only n pages are free; NO_PAGE brings the others back. */
void source_limit(size_t n);
/* Whether a request for pages may have been refused since the last call of this. */
bool source_ran_out(void);
/* False if the page is known not to be the allocator's. */
bool source_may_hold(size_t page);
/* Called with the pages that the allocator gives back, before they go. */
extern void (*source_on_free)(struct block block);

#endif
