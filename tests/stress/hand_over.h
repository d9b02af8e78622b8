/* Blocks that one CPU allocates and another frees. */
#ifndef TESTS_STRESS_HAND_OVER_H
#define TESTS_STRESS_HAND_OVER_H

#include "tests/stress/crew.h"

/* Frees what the previous worker of the ring sent, and allocates for the next. */
void step_hand_over(struct worker *worker);

/* Sends a block from `take` to one of the worker's consumers, or waits a little for room. */
void produce(struct worker *worker, struct block (*take)(struct worker *));

/* Frees a block from one of the worker's producers, or waits a little for one. */
void consume(struct worker *worker);

/* Gives every worker of the two steps a partner or several. NULL, or why it cannot. */
const char *hand_over_connect(struct crew *crew, worker_step *producer, worker_step *consumer);

#endif
