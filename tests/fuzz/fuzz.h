/* What the fuzz targets share. Each is one file that libFuzzer calls with every input. */
#ifndef TESTS_FUZZ_FUZZ_H
#define TESTS_FUZZ_FUZZ_H

#include "kernel/lib/text.h"
#include "tests/require.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline void require_printable(const char *text)
{
    for (; *text != '\0'; text++)
        REQUIRE(text_is_printable(*text));
}

struct fuzz_input {
    const uint8_t *data;
    size_t size;
};

/* The next bytes as a number, with zeros past the end. */
static inline uint64_t take(struct fuzz_input *input, unsigned bytes)
{
    uint64_t number = 0;
    for (unsigned i = 0; i < bytes && input->size > 0; i++, input->size--)
        number |= (uint64_t)*input->data++ << (8 * i);
    return number;
}

#endif
