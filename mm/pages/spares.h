/*
 * Each CPU keeps the runs of the large objects that it freed last, whatever their lengths, because
 * they are still warm and cost no lock. They count as cached pages, and lie in bins of lengths that
 * differ by less than a quarter.
 *
 * An object that has grown will probably grow again. So the frames behind it become its headroom: a
 * spare in a bin of its own, which no other request is offered. On this CPU, the object can grow
 * into it with neither a lock nor a copy, and the two are one spare again when it is freed.
 *
 * All of this runs inside the CPU's gate.
 */
#ifndef MM_PAGES_SPARES_H
#define MM_PAGES_SPARES_H

#include "mm/zones/nodes.h"

/*
 * From n to a quarter more pages, or with `any_longer` about the shortest that has n. The state is
 * MM_USE_NONE. If `first` is NULL there is none, and `pages` is the length to ask the zones for:
 * where many spares are in use, one that suits its whole bin.
 */
struct mm_run mm_take_spare(struct mm_cpu *cpu, size_t n, bool any_longer);

/* The length of the CPU's spare that starts at `page`, or 0. The second also takes it. */
size_t mm_spare_length(const struct mm_cpu *cpu, const struct mm_page *page);
size_t mm_take_spare_at(struct mm_cpu *cpu, struct mm_page *page);

/* Where the span first has a frame that cannot be in one spare with those before it. */
uint64_t mm_end_of_keepable(const struct mm_cpu *cpu, struct mm_span span);

/* False if the CPU does not keep such a run. */
bool mm_keep_spare(struct mm_cpu *cpu, struct mm_span span);

/* How much headroom to seek for an object that grows to n pages. */
size_t mm_headroom_for(const struct mm_cpu *cpu, size_t n);

/* Of a span that may be empty or far longer than `wanted`. What is not kept goes to the zones. */
void mm_keep_headroom(struct mm_cpu *cpu, struct mm_span span, size_t wanted);

/* An object's span, and with it any headroom that the CPU kept behind it. */
struct mm_span mm_join_headroom(struct mm_cpu *cpu, struct mm_span span);

/* Gives them all to the zones. False: there was none. */
bool mm_release_spares(struct mm_cpu *cpu);

void mm_visit_spares(const struct mm_cpu *cpu, const struct mm_zone *zone, mm_run_visitor *visit,
                     void *arg);

/* Fits the CPU's limit to the size of the machine. */
void mm_limit_spares(struct mm_cpu *cpu);

#endif
