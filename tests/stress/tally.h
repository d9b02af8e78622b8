/* How a stress test of the suite begins and ends, and the table that adds all of them up. */
#ifndef TESTS_STRESS_TALLY_H
#define TESTS_STRESS_TALLY_H

#include "tests/stress/crew.h"

/* Gives every online CPU the step. If memory is too short, skips the test and returns false. */
bool tally_begin(struct crew *crew, worker_step *step, uint64_t nanoseconds);

/* Frees what the workers hold, and the workers; prints the test's line and adds to the table. */
void tally_end(struct crew *crew);
void tally_abandon(struct crew *crew); /* in its place, if no worker has run */

/* For the table: calls that were all cache hits, and the locks that they took. */
void tally_hits(unsigned cpu, uint64_t calls, uint64_t locks);

/* Prints a row for each CPU, for all stress tests since the last call; nothing if none ran. */
void tally_print(void);

#endif
