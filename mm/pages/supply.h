/*
 * Pages for every layer above: from a bin or a zone, and back. They come and go with their state at
 * MM_USE_NONE. All of this runs inside the gate or during a pause.
 */
#ifndef MM_PAGES_SUPPLY_H
#define MM_PAGES_SUPPLY_H

#include "mm/frames/misuse.h"
#include "mm/pages/bins.h"

/* It makes no search and takes nothing back from any cache, so it may fail while memory is free. */
__attribute__((nonnull)) struct mm_page *mm_take_pages(struct mm_cpu *cpu,
                                                       const struct mm_request *request);
void mm_give_pages(struct mm_cpu *cpu, struct mm_span span);

/* As mm_give_pages, for pages that a caller freed. A debug build quarantines those first. */
void mm_retire_pages(struct mm_cpu *cpu, struct mm_span span);
void mm_drain_page_quarantine(struct mm_cpu *cpu);

/* As mm_give_pages, but straight to the zones. */
void mm_return_pages(struct mm_cpu *cpu, struct mm_span span);

/* Taking and giving the pages of slabs, magazines and caches. They come as MM_USE_INTERNAL. */
struct mm_page *mm_take_internal(struct mm_cpu *cpu, const struct mm_request *request);
void mm_give_internal(struct mm_cpu *cpu, struct mm_run run);

/* mm_take_pages for a caller: it marks the pages as held (mm/frames/holder.h). */
void *mm_take_held(struct mm_cpu *cpu, const struct mm_request *request);

/* Takes any frames from their holder, in as many steps as that needs, and retires them or returns
 * them `to_zones`. Those that a move waits for are left to it. */
void mm_free_held(struct mm_section *section, struct mm_span span, bool to_zones);

/* These cover a CPU's bins and its quarantine. Counting is safe at any time, as an estimate. */
void mm_visit_cached_runs(const struct mm_cpu *cpu, mm_run_visitor *visit, void *arg);
size_t mm_count_cached_pages(const struct mm_cpu *cpu);

#endif
