/*
 * Each CPU keeps the runs of the large objects that it freed last, whatever their lengths, because
 * they are still warm and cost no lock. They count as cached pages, and lie in bins of lengths that
 * differ by less than a quarter. All of this runs inside the CPU's gate.
 */
#ifndef MM_PAGES_SPARES_H
#define MM_PAGES_SPARES_H

#include "mm/zones/nodes.h"

/*
 * From n to a quarter more pages, with the state MM_USE_NONE. If `first` is NULL there is none, and
 * `pages` is the length to ask the zones for: where many spares are in use, one that suits its
 * whole bin.
 */
struct mm_run mm_take_spare(struct mm_cpu *cpu, size_t n);

/* False if the CPU does not keep such a run. */
bool mm_keep_spare(struct mm_cpu *cpu, struct mm_span span);

/* These give to the zones the CPU's spare that starts at `page`, or all. False: there was none. */
bool mm_release_spare(struct mm_cpu *cpu, struct mm_page *page);
bool mm_release_spares(struct mm_cpu *cpu);

void mm_visit_spares(const struct mm_cpu *cpu, const struct mm_zone *zone, mm_run_visitor *visit,
                     void *arg);

/* Fits the CPU's limit to the size of the machine. */
void mm_limit_spares(struct mm_cpu *cpu);

#endif
