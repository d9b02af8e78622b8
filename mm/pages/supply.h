/*
 * Pages for every layer above: which zone serves a request, and where freed pages go. They come and
 * go with their state at MM_USE_NONE. All of this runs inside the gate or during a pause.
 */
#ifndef MM_PAGES_SUPPLY_H
#define MM_PAGES_SUPPLY_H

#include "mm/pages/pcp.h"

/* From the lists that the fast path is aimed at, or NULL. It ignores zone and node flags. */
struct mm_page *mm_take_hit(struct mm_cpu *cpu, size_t n, unsigned flags);

/* Takes nothing back from any cache, so it may fail while memory is free. */
struct mm_page *mm_take_pages(struct mm_cpu *cpu, const struct mm_need *need);
void mm_give_pages(struct mm_cpu *cpu, struct mm_span span);

/* For more pages than are needed, which are not worth a worse place than the CPU's first choice. */
struct mm_page *mm_take_generously(struct mm_cpu *cpu, size_t n);

/* As mm_give_pages, for pages that a caller freed. A debug build quarantines those first. */
void mm_retire_pages(struct mm_cpu *cpu, struct mm_span span);

/* Taking and giving a block whose first page records its use and its length. */
struct mm_page *mm_take_block(struct mm_cpu *cpu, enum mm_use use, const struct mm_need *need);
void mm_give_block(struct mm_cpu *cpu, struct mm_page *first);

/* These cover a CPU's page caches, spares and quarantine. Draining says whether it found any. */
bool mm_drain_cached_pages(struct mm_cpu *cpu);
void mm_visit_cached_runs(const struct mm_cpu *cpu, const struct mm_zone *zone,
                          mm_run_visitor *visit, void *arg);
size_t mm_count_cached_in(const struct mm_cpu *cpu, const struct mm_zone *zone);
size_t mm_count_cached_pages(const struct mm_cpu *cpu); /* safe at any time, as an estimate */

#endif
