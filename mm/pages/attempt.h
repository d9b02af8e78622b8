/* One try at a request, with whatever is free in the zones or cached by this CPU. */
#ifndef MM_PAGES_ATTEMPT_H
#define MM_PAGES_ATTEMPT_H

#include "mm/zones/search.h"

/* Runs inside the gate or during a pause. NULL: it found no memory. */
typedef void *mm_attempt(struct mm_cpu *cpu, const struct mm_request *request);

/* From outside the gate: the attempt, and if it fails, a search and an attempt on its find. */
void *mm_make_attempt(mm_attempt *attempt, struct mm_request *request);

/* The same during a pause. If nothing is cached, NULL proves that there is no such memory. */
void *mm_make_attempt_paused(struct mm_cpu *cpu, mm_attempt *attempt, struct mm_request *request);

/* window.c: making room for one request, by moving pages out of frames that would serve it. */

/* From outside the gate. It sets *refused if a page would not move; the caller then gives up. */
void *mm_try_by_moving(mm_attempt *attempt, const struct mm_request *request, bool *refused);

/* For mm_init. */
void mm_forget_windows(void);

#endif
