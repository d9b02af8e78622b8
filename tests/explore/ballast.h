/* Pages that only fill the machine up. They are outside the ledger, which would take long. */
#ifndef TESTS_EXPLORE_BALLAST_H
#define TESTS_EXPLORE_BALLAST_H

#include <hartwood/mm.h>

/* Allocates every free page singly. */
void ballast_take(unsigned flags);

/* Hands the caller one of them, by its place in machine_memory. */
struct mm_page *ballast_detach(size_t index);

/* Frees those among these places. */
void ballast_free(size_t first_index, size_t count);

/* Frees the rest. */
void ballast_drop(void);

#endif
