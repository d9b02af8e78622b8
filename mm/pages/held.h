/* Pages that go to callers and come back, with the marks of mm/frames/holder.h. Inside the gate. */
#ifndef MM_PAGES_HELD_H
#define MM_PAGES_HELD_H

#include "mm/pages/supply.h"

void mm_mark_held(struct mm_span span, const struct mm_request *request);

/* An mm_attempt for pages. */
void *mm_take_held(struct mm_cpu *cpu, const struct mm_request *request);

/* Any frames that callers hold. Those that are in a move are left to it. */
void mm_free_held(struct mm_cpu *cpu, struct mm_span span);

#endif
