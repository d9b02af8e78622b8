/* Making room for one request, by moving pages out of a window that would serve it. */
#ifndef MM_PAGES_WINDOW_H
#define MM_PAGES_WINDOW_H

#include "mm/pages/attempt.h"

/* From outside the gate. It sets *refused if it tried windows in vain, so that more would be too.
 */
void *mm_try_by_moving(mm_attempt *attempt, const struct mm_request *request, bool *refused);

/* For mm_init. */
void mm_forget_windows(void);

#endif
