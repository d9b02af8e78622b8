/*
 * The oracle that all scenarios share. They allocate through the ledger, which fails if memory is
 * handed out twice, or is written to while somebody holds it.
 */
#ifndef TESTS_EXPLORE_LEDGER_H
#define TESTS_EXPLORE_LEDGER_H

#include <hartwood/mm.h>

struct holding;

/* NULL: the allocator found no memory. */
struct holding *try_pages(size_t n, unsigned flags);
struct holding *try_object(size_t size, unsigned flags);
struct holding *try_from(struct mm_cache *cache, size_t size);

/* For these, finding no memory is a failure. */
struct holding *take_pages(size_t n, unsigned flags);
struct holding *take_object(size_t size, unsigned flags);
struct holding *take_from(struct mm_cache *cache, size_t size);

/* For memory that another call has allocated. NULL gives NULL. */
struct holding *hold_pages(const struct mm_page *first, size_t n);
struct holding *hold_object(void *object, size_t size);

/* Whether it is exactly these pages. NULL is not. */
bool holding_is(const struct holding *holding, const void *start, size_t n);

/* Verifies the contents and strikes the holding off, for the caller to free. Returns its start. */
void *let_go(struct holding *holding);

/* What a mover does: the holding and its contents go to `to`. */
void move_holding(struct holding *holding, const struct mm_page *to);

/* NULL is ignored. */
void give_back(struct holding *holding);

/* Gives back all that is held. */
void ledger_empty(void);

/* The page that it starts in. */
struct mm_page *page_of(const struct holding *holding);

#endif
