/*
 * Pages for every layer above: from a bin or a zone, and back. They come and go with their state at
 * MM_USE_NONE. All of this runs inside the gate or during a pause.
 */
#ifndef MM_PAGES_SUPPLY_H
#define MM_PAGES_SUPPLY_H

#include "mm/pages/bins.h"

/* The length most likely to be a hit: what the request asks for, or up to a quarter more. */
size_t mm_length_at_hand(struct mm_cpu *cpu, const struct mm_request *request);

/* It makes no search and takes nothing back from any cache, so it may fail while memory is free. */
struct mm_page *mm_take_pages(struct mm_cpu *cpu, const struct mm_request *request);
void mm_give_pages(struct mm_cpu *cpu, struct mm_span span);

/* As mm_give_pages, for pages that a caller freed. A debug build quarantines those first. */
void mm_retire_pages(struct mm_cpu *cpu, struct mm_span span);
void mm_drain_page_quarantine(struct mm_cpu *cpu);

/* Taking and giving a run whose first page records its use and its length. */
struct mm_page *mm_take_labelled(struct mm_cpu *cpu, enum mm_use use,
                                 const struct mm_request *request);
void mm_give_labelled(struct mm_cpu *cpu, struct mm_page *first);

/* These cover a CPU's bins and its quarantine. Counting is safe at any time, as an estimate. */
void mm_visit_cached_runs(const struct mm_cpu *cpu, mm_run_visitor *visit, void *arg);
size_t mm_count_cached_pages(const struct mm_cpu *cpu);

/* held.c: pages that go to callers and come back, with the marks of mm/frames/holder.h. */

void mm_mark_held(struct mm_span span, const struct mm_request *request);

/* An mm_attempt for pages. */
void *mm_take_held(struct mm_cpu *cpu, const struct mm_request *request);

/* Any frames that callers hold. Those that are in a move are left to it. */
void mm_free_held(struct mm_cpu *cpu, struct mm_span span);

#endif
