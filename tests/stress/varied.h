/* Steps that try every kind of call, flag and size, in a quarter of the CPU's share of memory. */
#ifndef TESTS_STRESS_VARIED_H
#define TESTS_STRESS_VARIED_H

#include "tests/stress/worker.h"

/* Each allocates into a random slot, or frees what is there. Running out of memory is no fault. */
void step_varied_pages(struct worker *worker);
void step_varied_objects(struct worker *worker);
void step_varied(struct worker *worker);

/* As step_varied, and now and then a call that pauses every CPU. */
void step_with_pauses(struct worker *worker);

struct block take_varied(struct worker *worker);

#endif
