/*
 * Ways to break the allocator's invariants, one at a time, so that mm_check is seen to fail. These
 * are the only tests that write to the allocator's private data.
 */
#ifndef TESTS_MISUSE_BREAK_H
#define TESTS_MISUSE_BREAK_H

#include <stddef.h>

struct breakage {
    const char *name;
    void (*apply)(void);
};

extern const struct breakage page_breakages[], object_breakages[]; /* ended by a NULL name */

/* Assigns to a field, whose old bytes come back after the check. */
#define SPOIL(field, value) (break_remember(&(field), sizeof(field)), (field) = (value))
void break_remember(void *field, size_t size);

#endif
