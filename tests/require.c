#include "tests/require.h"

#include <stdio.h>
#include <stdlib.h>

/* An abort stops a debugger, and makes libFuzzer save the input. */
void require_failed(const char *text, const char *file, int line)
{
    fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, text);
    abort();
}
