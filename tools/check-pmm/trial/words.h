/* The parts of a report that page managers and object allocators share. */
#ifndef CHECK_PMM_TRIAL_WORDS_H
#define CHECK_PMM_TRIAL_WORDS_H

#include "tools/check-pmm/trial/outcome.h"

#define PLACE_SIZE 256

/* Prints a paragraph of a finding. */
PRINTF(1) void words_paragraph(const char *format, ...);
/* " at FILE:LINE" for the innermost frame that the student wrote, or "". */
void words_place(const struct backtrace *trace, char place[PLACE_SIZE]);
/* Prints what went wrong, and where. */
void words_detail(const struct outcome *found);

#endif
