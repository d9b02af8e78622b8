/*
 * A schedule is the answers to a run's choices, and all else in the run follows from them. Option 0
 * is always "carry on". A seed spells a schedule out, after the scenario's name and a colon:
 *
 *     r42         the random schedule number 42
 *     7.1-30.2    option 1 at choice 7, option 2 at choice 30, and otherwise option 0
 *     0           option 0 throughout
 */
#ifndef TESTS_EXPLORE_SCHEDULE_H
#define TESTS_EXPLORE_SCHEDULE_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#define SCHEDULE_MAX_CHOICES 200000

/* Each makes a schedule the current one. */

void schedule_first(void);
/* The next in depth-first order with at most so many preemptions. False: there is none. */
bool schedule_next(unsigned preemptions);
void schedule_at_random(uint64_t number);
/* False: the text is malformed. */
bool schedule_parse(const char *text);

/* For the run. Each returns a number below `options`. */

/* Any answer but 0 is a preemption. */
unsigned schedule_preempt(unsigned options);
/* The same where no answer but 0 can show anything new. Only schedule_next cares. */
unsigned schedule_preempt_in_vain(unsigned options);
/* A choice that costs nothing, such as who runs when a CPU has to wait. */
unsigned schedule_choose(unsigned options);

/* After the run: whether it offered every option that the schedule names. */
bool schedule_was_followed(void);
/* After the run: whether it had more choices, or wider ones, than a schedule can record. */
bool schedule_overflowed(void);
void schedule_print(FILE *stream);

#endif
