#ifndef TESTS_STRESS_MOVES_H
#define TESTS_STRESS_MOVES_H

#include "tests/stress/crew.h"

/* The step of stress.moves, and its body, for CPU 0. That returns when the crew's time is up. */
void step_with_moves(struct worker *worker);
void move_together(struct crew *crew);

#endif
